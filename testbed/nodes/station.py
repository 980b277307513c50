"""What the gNB and the UEs share when their radios have clocks and gains of their own."""

import numpy as np

from calibration.noise import dc_offset
from radios.interface import Capture, Device, RadioError, TimedDevice
from testbed.cell import Cell
from testbed.nodes.commands import Outcome
from testbed.nodes.gain import GainSearch
from testbed.phy import beacon
from testbed.phy.frame import CELL_ID

_SILENCE_SAMPLES = 1 << 15
_ATTEMPTS = 3


class Station:
    def __init__(self, cell: Cell, radio: Device, phased: bool, rx_gain_db: float | None) -> None:
        self.cell = cell
        self.radio = radio
        # None in the phased schedule, even if this radio has timestamps: some other radio has none.
        self.timed = radio if isinstance(radio, TimedDevice) and not phased else None
        self.gain = GainSearch(radio, rx_gain_db)
        self.beacon = cell.rms_amplitude * beacon.waveform(CELL_ID, cell.sample_rate_hz)
        # A looped frame ends in silence, as a burst does.
        self.frame_samples = len(self.beacon) + cell.frame.downlink_samples + len(self.beacon) // 4
        self.looping = False
        self._dc = 0j

    def hush(self) -> Outcome:
        looping, self.looping = self.looping, False
        return Outcome(faults=self.radio.stop_loop() if looping else ())

    def hear_silence(self) -> Capture:
        for _ in range(_ATTEMPTS):
            if not (silence := self.radio.capture(_SILENCE_SAMPLES)).faults:
                self._dc = dc_offset(silence)
                return silence
        raise RadioError(f"the receiver reports {', '.join(silence.faults)} while nobody in the cell sends")

    def corrected(self, capture: Capture) -> Capture:
        return Capture((capture.samples - self._dc).astype(np.complex64), capture.start_sample, capture.faults)
