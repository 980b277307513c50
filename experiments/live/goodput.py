"""Goodput over a run of any length, in a bounded number of steps."""

from collections import defaultdict
from typing import Any

import numpy as np

STEPS = 100


class Goodput:
    def __init__(self) -> None:
        self._step_slots, self._slots = 1, 0
        # By UE and scheme: the good bits and the slots of each step.
        self._sums: dict[tuple[str, str], tuple[list[int], list[int]]] = defaultdict(lambda: ([0] * STEPS, [0] * STEPS))

    def add(self, slot: int, ue: str, scheme: str, good_bits: int) -> None:
        while slot >= STEPS * self._step_slots:
            self._step_slots *= 2
            for pair in self._sums.values():
                for sums in pair:
                    joined = [sums[n] + sums[n + 1] for n in range(0, STEPS, 2)]
                    sums[:] = joined + [0] * (STEPS - len(joined))
        bits, slots = self._sums[ue, scheme]
        bits[slot // self._step_slots] += good_bits
        slots[slot // self._step_slots] += 1
        self._slots = max(self._slots, slot + 1)

    def series(self, ues: list[str], air_s: dict[str, float]) -> dict[str, Any]:
        """`bps` is (whose, scheme, step), and `mean_bps` (whose, scheme). Whose: the fair goodput, then each UE's."""
        edges = [*range(0, self._slots, self._step_slots), self._slots]
        bits, slots = np.moveaxis(np.array([[self._sums[ue, scheme] for scheme in air_s] for ue in ues]), 2, 0)
        times_s = np.array(list(air_s.values()))[:, None]

        def rates(bits: np.ndarray, slots: np.ndarray) -> np.ndarray:
            each = bits / np.maximum(slots, 1) / times_s
            return np.concatenate([np.prod(each ** (1 / len(ues)), axis=0, keepdims=True), each])

        return {
            "edges": edges,
            "bps": rates(bits, slots)[..., : len(edges) - 1].round().tolist(),
            "mean_bps": rates(bits.sum(axis=-1, keepdims=True), slots.sum(axis=-1, keepdims=True))[..., 0].tolist(),
        }
