"""The window lengths of the paper's experiment, and the numbers that test its claims about them."""

from functools import cache
from typing import Any

import numpy as np
from scipy.special import stdtrit

from experiments.paper import operations
from experiments.paper.study import UES, UNIT_POWER, snr_key
from experiments.report.runs import Run

SHAPES = {"slow": (256, 18, 12), "fast": (128, 9, 24)}  # FFT size, prefix, symbols
PREFIXES = {ue: shape[1] for ue, shape in SHAPES.items()}
SCHEMES = {
    "T": ("alg1/none", "optimum/none", "alg1-joint/alg2", "optimum-joint"),
    "R": ("none/alg2", "alg1/alg2", "optimum/alg2", "alg1-joint/alg2", "optimum-joint"),
}
_COLUMNS = {"T": "tx_windows", "R": "rx_windows", "expected R": "expected_rx_windows", "spectrum": "spectrum_db"}
# What is compared with what, for the error against the optimum.
ERRORS = {
    "T, alg1 against optimum": (("T", "alg1/none"), ("T", "optimum/none")),
    "T, alg1-joint against optimum-joint": (("T", "alg1-joint/alg2"), ("T", "optimum-joint")),
    "R, the gNB's guess against alg2": (("expected R", "alg1-joint/alg2"), ("R", "alg1-joint/alg2")),
    "R, alg2 against optimum-joint": (("R", "none/alg2"), ("R", "optimum-joint")),
}


def _mean(values: np.ndarray) -> dict[str, Any]:
    """Over independent slots, with its 95 % interval."""
    reach = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values))
    return {"mean": float(values.mean()), "ci95": [float(values.mean() - reach), float(values.mean() + reach)]}


class Windows:
    def __init__(self, runs: list[Run]) -> None:
        self._runs = [run for run in runs if run.values[UNIT_POWER]]
        self.of = cache(self._load)

    def _load(self, kind: str, scheme: str, ue: str) -> np.ndarray:
        """(slot, subcarrier, symbol), over the whole sweep."""
        return np.concatenate([run.snapshots(_COLUMNS[kind], scheme, ue) for run in self._runs]).astype(np.float32)

    def excess_db(self, ue: str) -> np.ndarray:
        """(slot,): this UE's SNR above the other's."""
        excess = [2 * run.values[snr_key(ue)] - sum(run.values[snr_key(each)] for each in UES) for run in self._runs]
        return np.repeat(excess, [run.summary["slots"] for run in self._runs])

    def shares(self, kind: str, scheme: str, ue: str) -> np.ndarray:
        return self.of(kind, scheme, ue) / PREFIXES[ue]

    def error(self, name: str, ue: str) -> np.ndarray:
        ours, best = (self.of(*side, ue) for side in ERRORS[name])
        return ours - best

    def statistics(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for ue in UES:
            figures = found[ue] = {
                f"equal: {name}": _mean((self.error(name, ue) == 0).mean(axis=(1, 2))) for name in ERRORS
            }
            for kind, scheme in (("T", "alg1/none"), ("T", "optimum/none"), ("R", "none/alg2"), ("R", "optimum-joint")):
                shares, excess = self.shares(kind, scheme, ue), self.excess_db(ue)
                by_slot, by_subcarrier = shares.mean(axis=(1, 2)), shares.mean(axis=2)
                count = by_subcarrier.shape[1]
                edges, centre = np.r_[: count // 10, -(count // 10) : 0], np.r_[4 * count // 10 : 6 * count // 10]
                centred = shares - shares.mean()
                figures |= {
                    f"{kind}/K, {scheme}": _mean(by_slot),
                    f"{kind}/K for 10 dB more excess SNR, {scheme}": _mean(
                        10 * excess * (by_slot - by_slot.mean()) / np.mean(excess**2)
                    ),
                    f"{kind}/K, edges less centre, {scheme}": _mean(
                        by_subcarrier[:, edges].mean(axis=1) - by_subcarrier[:, centre].mean(axis=1)
                    ),
                    f"{kind}, correlation of adjacent subcarriers, {scheme}": _mean(
                        (centred[:, 1:] * centred[:, :-1]).mean(axis=(1, 2)) / centred.var()
                    ),
                    f"{kind}, correlation of adjacent symbols, {scheme}": _mean(
                        (centred[..., 1:] * centred[..., :-1]).mean(axis=(1, 2)) / centred.var()
                    ),
                }
        return found

    def operations(self) -> list[dict[str, Any]]:
        filters = {ue: operations.filtering(*shape) for ue, shape in SHAPES.items()}
        receivers = {ue: operations.algorithm2(self.of("R", "none/alg2", ue), PREFIXES[ue]) for ue in UES}
        transmitter = operations.algorithm1([self.of("T", "alg1/none", ue) for ue in UES], list(PREFIXES.values()))
        rows = [
            ("F-OFDM, gNB", np.sum(list(filters.values()), axis=0).tolist(), (1_907_040, 2_551_488)),
            ("F-OFDM, slow UE", filters["slow"], (1_269_168, 1_696_608)),
            ("F-OFDM, fast UE", filters["fast"], (637_872, 854_880)),
            ("Algorithm 1, gNB", transmitter, (5_342_353, 5_332_295)),
            ("Algorithm 2, slow UE", receivers["slow"], (4_166_143, 2_236_623)),
            ("Algorithm 2, fast UE", receivers["fast"], (2_088_692, 1_054_709)),
        ]
        keys = "name", "additions", "multiplications", "paper_additions", "paper_multiplications"
        return [dict(zip(keys, (name, *map(round, ours), *paper), strict=True)) for name, ours, paper in rows]
