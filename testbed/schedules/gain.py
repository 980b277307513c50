"""The start-up search for a receive gain, which is then held: a moving gain would spoil the channel estimates."""

import statistics
from collections import deque

import numpy as np

from radios.interface import Capture, Device, clipping
from testbed.phy.foreign import Foreign

# Of the largest sample. It leaves room for the fading to rise, and 45 dB down to a 12-bit ADC's noise.
_TARGET_DBFS = -18.0
_TOLERANCE_DB = 4.0
_STEP_WHEN_CLIPPED_DB = 24.0
_FOREIGN_DB = 12.0  # fading seldom lifts a capture this far above the median, and a packet that went unnoticed does
_LEAST_CAPTURES = 4
_MOST_PASSED_OVER = 16  # captures in a row. Then the foreign signal is part of the level
_UNSTEADY = "finds no steady receive gain: the level keeps changing"


def peak_dbfs(capture: Capture) -> float:
    """The largest of the samples' real and imaginary parts."""
    return 20 * float(np.log10(max(np.abs(capture.samples.view(np.float32)).max(), 1e-9)))


class GainSearch:
    """It goes by the whole sampled band, since a neighbour's signal clips the ADC as well as one's own does."""

    def __init__(self, radio: Device, fixed_db: float | None) -> None:
        self._radio = radio
        self._fixed = fixed_db is not None
        self._suited_db: deque[float] = deque(maxlen=12)  # the gain that each capture would have liked
        self._clipped = False
        self._passed_over = 0
        self._wrong: str | None = _UNSTEADY
        self.gain_db = radio.set_rx_gain(round(sum(radio.rx_gain_range_db) / 2) if fixed_db is None else fixed_db)

    def hold(self) -> None:
        """Measuring has begun, so the gain stays even when a UE comes back."""
        self._fixed = True

    def forget(self) -> None:
        """Other senders are on air now, so the captures so far say nothing of the level."""
        self._suited_db.clear()

    def step(self, capture: Capture, foreign: Foreign) -> str | None:
        """Move toward the gain that suits the cell's own signals so far. Returns what is still wrong, if anything."""
        own, clips = foreign.without(capture.samples), "clipped" in capture.faults
        covered = foreign.hit.any() and 2 * len(own) < len(capture.samples)
        if (capture.faults and not foreign.hit.any()) or self._passed_over >= _MOST_PASSED_OVER:
            self._wrong = self._step(capture)
        elif not covered:
            self._wrong = self._step(Capture(own, capture.start_sample, clipping(own)))
        self._passed_over = self._passed_over + 1 if covered else 0
        if clips and foreign.hit.any() and not clipping(own):
            return (
                f"clips on a foreign signal at a receive gain of {self.gain_db:g} dB: choose another "
                "carrier.frequency_hz, or set a lower rx_gain_db"
            )
        return None if self._fixed and not clips else self._wrong

    def _step(self, capture: Capture) -> str | None:
        clipped, again = "clipped" in capture.faults, self._clipped
        self._clipped = clipped
        if clipped:
            if again:  # once may be a foreign packet
                self.forget()
                self._move(self.gain_db - _STEP_WHEN_CLIPPED_DB, 0)
            remedy = "its rx_gain_db" if self._fixed else "the sender's tx_gain_db"
            return f"clips at a receive gain of {self.gain_db:g} dB: add attenuation, or lower {remedy}"
        if capture.faults or self._fixed:
            return None
        self._suited_db.append(self.gain_db + _TARGET_DBFS - peak_dbfs(capture))
        # The loudest of the cell's own captures decides, or the search would chase the fading.
        least_db = statistics.median_high(self._suited_db) - _FOREIGN_DB
        moved = self._move(min(each for each in self._suited_db if each >= least_db), _TOLERANCE_DB)
        return _UNSTEADY if moved or len(self._suited_db) < _LEAST_CAPTURES else None

    def _move(self, suited_db: float, tolerance_db: float) -> bool:
        low, high = self._radio.rx_gain_range_db
        wanted_db = min(max(round(suited_db), low), high)
        if moved := not self._fixed and abs(wanted_db - self.gain_db) > tolerance_db:
            self.gain_db = self._radio.set_rx_gain(wanted_db)
        return moved
