"""A UE's timing advance, from the gNB's reports of how late its uplinks came."""

import statistics
from collections import deque

from testbed.trial import STARTING_TURN, Exchange

_TOLERANCE_S = 0.25e-6  # a smaller timing error is the fading's doing, not the distance's
_REACH_S = 30e-6  # from start-up's advance. It is half of where the gNB looks, so no false report can lose the UE
_KEPT = 5


class TimingAdvance:
    """Each turn has its own, so that no scheme's results depend on the others. It starts where start-up left off."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._tolerance = _TOLERANCE_S * sample_rate_hz
        self._reach = _REACH_S * sample_rate_hz
        self._advances = {STARTING_TURN: 0.0}
        self._wanted: dict[str, deque[float]] = {}
        self._used: dict[int, float] = {}  # by exchange: a report comes after later uplinks have been queued

    def current(self, turn: str) -> float:
        """In samples."""
        return self._advances.get(turn, self._advances[STARTING_TURN])

    def use(self, exchange: Exchange, samples: float) -> None:
        """This exchange's uplink is sent so much early."""
        self._used[exchange.number] = samples

    def correct(self, exchange: Exchange, late_samples: float | None) -> None:
        """Take the gNB's report on that uplink. It is None if the gNB detected none."""
        used = self._used.pop(exchange.number, None)
        if used is None or late_samples is None:
            return
        if not exchange.starting and abs(used + late_samples - self._advances[STARTING_TURN]) > self._reach:
            return
        wanted = self._wanted.setdefault(exchange.turn, deque(maxlen=_KEPT))
        wanted.append(used + late_samples)
        if abs((median := statistics.median(wanted)) - self.current(exchange.turn)) > self._tolerance:
            self._advances[exchange.turn] = median
