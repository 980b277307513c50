"""The start-up search for a receive gain, which is then held: a moving gain would spoil the channel estimates."""

import numpy as np

from radios.interface import Capture, Device

# Of the largest sample. It leaves room for the fading to rise, and 45 dB down to a 12-bit ADC's noise.
_TARGET_DBFS = -18.0
_TOLERANCE_DB = 4.0
_STEP_WHEN_CLIPPED_DB = 24.0


def peak_dbfs(capture: Capture) -> float:
    return 20 * float(np.log10(max(np.abs(capture.samples.view(np.float32)).max(), 1e-9)))


class GainSearch:
    def __init__(self, radio: Device, fixed_db: float | None) -> None:
        self._radio = radio
        self._fixed = fixed_db is not None
        self._most_db = np.inf
        self.gain_db = radio.set_rx_gain(round(sum(radio.rx_gain_range_db) / 2) if fixed_db is None else fixed_db)

    def step(self, capture: Capture) -> str | None:
        """Move toward the gain that suits this capture. Returns what is still wrong with it, if anything."""
        clipped = "clipped" in capture.faults
        low, high = self._radio.rx_gain_range_db
        if clipped:
            suited_db = self.gain_db - _STEP_WHEN_CLIPPED_DB
        else:  # the loudest capture so far decides, or the search would chase the fading
            suited_db = self._most_db = min(self._most_db, self.gain_db + _TARGET_DBFS - peak_dbfs(capture))
        wanted_db = min(max(round(suited_db), low), high)
        if not self._fixed and abs(wanted_db - self.gain_db) > (0 if clipped else _TOLERANCE_DB):
            self.gain_db = self._radio.set_rx_gain(wanted_db)
            return "finds no steady receive gain: the level keeps rising, as with an interferer"
        if clipped:
            remedy = "its rx_gain_db" if self._fixed else "the sender's tx_gain_db"
            return f"clips at a receive gain of {self.gain_db:g} dB: add attenuation, or lower {remedy}"
        return None
