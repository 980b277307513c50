"""The cell that a seed draws. Cells are small, so that a seed takes a few seconds."""

import random
from dataclasses import dataclass
from typing import Any, Literal

from testbed.cell import GNB
from testbed.scenario import Scenario, resolve

# Ideal radios; clocks of their own in the timed schedule, virtual or running; and the phased schedule.
Kind = Literal["ideal", "timed", "running", "phased"]
KINDS: tuple[Kind, ...] = ("ideal", "timed", "running", "phased")

_WORK_S: dict[Kind, float] = {"ideal": 0.2, "timed": 0.15, "running": 0.03, "phased": 0.15}
_EXCHANGES = 96
_SLOWDOWN = 100  # a running clock's exchange then takes about as long as the others', and its hosts keep up
_SCHEMES = ["none/none"], ["none/none", "fixed/fixed"], ["none/none", "none/alg2"], ["none/none", "alg1/alg2"]
_BANDS = {
    "slow": {"spacing_hz": 30e3, "first_subcarrier": -80, "subcarriers": 72},
    "fast": {"spacing_hz": 60e3, "first_subcarrier": 4, "subcarriers": 36},
}


class _Phased(Scenario):
    """Loopback radios that are used as a Pluto is."""

    @property
    def phased(self) -> bool:
        return True


@dataclass(frozen=True)
class Cell:
    kind: Kind
    scenario: Scenario
    remote: tuple[str, ...]  # the nodes on hosts of their own
    work_s: float  # that a host takes for each exchange
    fades: bool  # so deeply that blocks may be lost without any fault

    def __str__(self) -> str:
        scenario, remote = self.scenario, " and ".join(self.remote) or "no node"
        measured = f"{scenario.slots} slots of {', '.join(scenario.schemes)}"
        return f"{self.kind}, {' and '.join(scenario.ue)}, {measured}; {remote} remote"


def _channel(rng: random.Random, fades: bool) -> dict[str, Any]:
    if fades:
        return {"model": "TDL-A", "delay_spread_ns": rng.choice([30, 100]), "snr_db": rng.choice([25, 35])}
    return {"model": rng.choice(["awgn", "TDL-D"]), "delay_spread_ns": 50, "snr_db": 38}


def draw(seed: int, clean: bool) -> Cell:
    """On clocks of their own only a `clean` run may fade, since nothing tells a fade's errors from a fault's."""
    rng, kind = random.Random(f"cell {seed}"), KINDS[seed % len(KINDS)]
    fades = (clean or kind == "ideal") and rng.random() < 0.7
    schemes, together = rng.choice(_SCHEMES), rng.choice([1, 1, 1, 2])
    turns = len({scheme.partition("/")[0] for scheme in schemes})
    names = list(_BANDS) if rng.random() < 0.85 else ["slow"]
    tables: dict[str, Any] = {
        "slots": _EXCHANGES // turns * together - rng.choice([0, 1]),
        "seed": seed,
        "schemes": schemes,
        "snapshots": 0,
        "carrier": {"frequency_hz": 2.44e9, "sample_rate_hz": 7.68e6, "slot_format": 32},
        "schedule": {"slots_per_exchange": together},
        "emulator": {"drop_slots": rng.choice([2, 10])},
        "gnb": {},
        "ue": {name: _BANDS[name] | {"modulation": "qpsk", "code": "tpc-16x15"} for name in names},
    }
    for table in tables["ue"].values():
        table["channel"] = _channel(rng, fades)
    if kind != "ideal":
        for table in (tables["gnb"], *tables["ue"].values()):
            table["frontend"] = {"clock_ppm": round(rng.uniform(-10, 10), 1)}
    if kind == "running":
        tables["emulator"] |= {"clock": "running", "slowdown": _SLOWDOWN}
        tables["schedule"]["period_slots"] = rng.choice([None, 6])
    scenario = resolve(tables, [])
    if kind == "phased":
        scenario = _Phased.model_construct(**dict(scenario))
    remote = tuple(name for name in scenario.nodes if rng.random() < (0.3 if name == GNB else 0.6))
    return Cell(kind, scenario, remote, _WORK_S[kind], fades)
