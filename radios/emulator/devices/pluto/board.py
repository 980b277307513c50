"""A stock PlutoSDR as its attributes and buffers behave, with the habits that trip drivers up.

`docs/pluto.md` lists the habits, with their sources.
"""

import errno
import time
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from radios.emulator.channel.fading import Complex
from radios.emulator.devices.pluto import attributes as names
from radios.emulator.devices.pluto.attributes import ADC, DAC, PHY, Key, refusal
from radios.emulator.devices.pluto.chip import Chip
from radios.emulator.devices.pluto.fpga import Fpga
from radios.emulator.own_clocks.transceiver import FOREVER, Emission, Transceiver
from radios.interface import Samples

MAX_BUFFER_SAMPLES = 1 << 22
REBOOT_S = 3.0  # of the host's time. A real board takes longer, which would only slow the tests
_START_DELAY_S = (0.2e-3, 1.5e-3)  # from a command to the DMA's start
_JUNK_SAMPLES = 2000
# Our estimates: the source gives the mechanisms, and not their sizes.
_CALIBRATION_S = 1e-3
_UNCORRECTED = 10 ** (-25 / 20)  # an image, a DC offset or a leakage that the chip has not taken out
_ZEROS = np.zeros(2, np.complex64)
_TONE: Samples = np.exp(2j * np.pi * np.arange(16) / 16).astype(np.complex64)  # one period, at full scale


class Radiation(NamedTuple):
    """Something that left a transmit connector. Leakage is the bare oscillator's."""

    kind: Literal["calibration", "samples", "tones", "leakage"]
    frequency_hz: float  # of the oscillator
    gain_db: float
    channel: int  # 1 is the second transmitter, which is not cabled to the air


@dataclass
class _Buffer:
    count: int
    cyclic: bool
    starts: deque[int] = field(default_factory=deque)  # of the blocks that the ADC has been given
    end: int = 0
    used: bool = False


class PlutoBoard:
    """Methods raise OSError with the errno that iiod would return.

    Hold the air's lock. On the running clock, whatever takes time lets go of it meanwhile.
    """

    def __init__(self, radio: Transceiver) -> None:
        self.radio = radio
        self._channels = range(1 + radio.config.habits.two_channels)
        self.attributes = names.left_by_the_last_user(len(self._channels))
        self.serial = "" if radio.config.habits.blank_serial else f"emulated-{radio.name}"
        self.firmware = "v0.39"
        self.over_usb = False  # then, like a claimed USB interface, it takes one context at a time
        self.contexts = 0
        self.buffers: dict[str, _Buffer] = {}
        self.radiations: Counter[Radiation] = Counter()  # everything so far, and how often each began
        self.chip = Chip(radio, self.attributes, self._send_calibration_tone)
        self.fpga = Fpga(self.attributes)
        self._kernel_blocks = {DAC: 4, ADC: 4}
        self._playing: tuple[Samples, int] | None = None  # and since when; None unless a buffer has the DAC
        self._on_air: list[Radiation] = []
        self.boots = 0  # a connection ends with the boot in which it was made
        self._stalled_until_s = self._booted_s = 0.0  # on the host's clock
        self._befallen: set[tuple[str, float]] = set()

    def stall(self, seconds: float) -> None:
        """Answer nothing for so long. A loop plays on, and requests wait."""
        self._stalled_until_s = time.monotonic() + seconds

    def reboot(self, seconds: float = REBOOT_S) -> None:
        """Lose every connection, buffer and setting, and be out of reach for so long."""
        self.boots += 1
        self._booted_s = time.monotonic() + seconds
        self.radio.spend(0)
        self.radio.emissions.clear()  # their times were counted at the old rate
        self.attributes = names.at_power_on(len(self._channels))
        self.chip = Chip(self.radio, self.attributes, self._send_calibration_tone)
        self.fpga = Fpga(self.attributes)
        self.fpga.power_on()
        self.contexts, self.buffers, self._playing = 0, {}, None
        self._kernel_blocks = {DAC: 4, ADC: 4}
        self._update_output()

    def attend(self, boot: int) -> None:
        """Call it before each request on a connection from this boot. Raises ConnectionError if that is gone."""
        habits = self.radio.config.habits
        if self._befalls("stall", habits.stalls_at_s):
            self.stall(habits.stall_s)
        if self._befalls("reboot", habits.reboots_at_s):
            self.reboot()
        while (left_s := self._stalled_until_s - time.monotonic()) > 0:
            self.radio.air.lock.wait(left_s)
        if boot != self.boots or time.monotonic() < self._booted_s:
            raise ConnectionResetError

    def _befalls(self, habit: str, times_s: tuple[float, ...]) -> bool:
        """Whether one of these times has come since it was last asked."""
        come = {(habit, at_s) for at_s in times_s if self.radio.has_come(at_s, self.radio.playhead_s)}
        new = come - self._befallen
        self._befallen |= new
        return bool(new)

    def read(self, key: Key) -> str:
        if key not in self.attributes:
            raise refusal(errno.ENOENT)
        return self.attributes[key]

    def write(self, key: Key, text: str) -> None:
        self.read(key)
        self.radio.spend(0)
        self.attributes[key] = (self.chip if key[0] == PHY else self.fpga).take(key, text.strip())
        if key[3] == "raw":
            self._playing = None  # any such write takes the DAC from the buffer
        self.fpga.settle()
        self._update_output()

    def _send_calibration_tone(self) -> None:
        """At full power, whatever the gain, as a user saw it (gr-iio, issue 25)."""
        radio = self.radio
        self.radiations.update(Radiation("calibration", radio.oscillators["tx"][0], 0.0, n) for n in self._channels)
        end = radio.now + round(_CALIBRATION_S * radio.rate_hz)
        radio.cut(radio.now)
        radio.emit(Emission(_TONE, 0, radio.now, end, 0.0))
        radio.wait_until(end)

    def _dac_input(self, channel: int) -> tuple[Samples, int]:
        """The samples that repeat there, and a time at which they begin."""
        if self._playing and channel == 0:
            return self._playing
        return (self.fpga.tone_scale(channel) * _TONE).astype(np.complex64), 0

    def _update_output(self) -> None:
        radio, attributes, on_air = self.radio, self.attributes, []
        radio.cut(radio.spend(0))  # the running clock has moved on, and what has been on air stays as it was
        powered = attributes[names.ENSM_MODE] == "fdd" and attributes[names.TX_OFF] == "0"
        for channel in self._channels if powered else ():
            samples, origin = (_TONE, 0) if attributes[names.TEST_TONE] == "1" else self._dac_input(channel)
            gain_db = float(attributes[PHY, "OUTPUT", f"voltage{channel}", "hardwaregain"].split()[0])
            radiation = Radiation("leakage", radio.oscillators["tx"][0], gain_db, channel)
            if samples[0] or samples.any():
                buffered = self._playing and samples is self._playing[0]
                radiation = radiation._replace(kind="samples" if buffered else "tones")
            on_air.append(radiation)
            if channel == 0:
                if not self.chip.calibrated:
                    samples = (samples + _UNCORRECTED * (samples.conj() + 1)).astype(np.complex64)
                radio.emit(Emission(samples, origin, radio.now, FOREVER, gain_db))
        self.radiations.update(each for each in on_air if each not in self._on_air)
        self._on_air = on_air

    def _dma_start(self) -> int:
        return self.radio.spend(self.radio.rng.uniform(*_START_DELAY_S))

    def set_kernel_blocks(self, device: str, count: int) -> None:
        if device in self.buffers:
            raise refusal(errno.EBUSY)
        if device not in self._kernel_blocks or not 1 <= count <= 64:
            raise refusal(errno.EINVAL)
        self._kernel_blocks[device] = count

    def open(self, device: str, count: int, cyclic: bool) -> None:
        if device in self.buffers:
            raise refusal(errno.EBUSY)
        if device not in self._kernel_blocks or not 2 <= count <= MAX_BUFFER_SAMPLES:
            raise refusal(errno.EINVAL)
        buffer = self.buffers[device] = _Buffer(count, cyclic)
        if device == ADC:  # capture starts now, and stops when the blocks are full
            buffer.end = self._dma_start()
            for _ in range(self._kernel_blocks[ADC]):
                self._queue_block(buffer)
        else:  # cf_axi_dds.c, cf_axi_dds_update_scan_mode: a channel outside the buffer gets its tones
            self._playing, self.fpga.tones_selected = (_ZEROS, 0), True
            self._update_output()

    def _queue_block(self, buffer: _Buffer) -> None:
        buffer.starts.append(max(buffer.end, self.radio.now))
        buffer.end = buffer.starts[-1] + buffer.count * self.fpga.factors[ADC]

    def close(self, device: str) -> None:
        del self.buffers[device]
        if device == DAC:
            self._playing, self.fpga.tones_selected = None, True
            self._update_output()

    def refill(self) -> bytes:
        """The oldest block, as 12-bit samples in little-endian int16."""
        buffer = self.buffers[ADC]
        if self.attributes[names.ENSM_MODE] != "fdd" or not self.fpga.gate_open(ADC):
            raise refusal(errno.ETIMEDOUT)
        if buffer.used:  # the block read last goes back to the ADC only now
            self._dma_start()
            self._queue_block(buffer)
        buffer.used, first, count = True, buffer.starts.popleft(), buffer.count * self.fpga.factors[ADC]

        def fill(needed: int) -> Complex:
            self.radio.wait_until(first + needed)
            return self._adc_output(first, needed)

        samples = self.radio.capture_memory.capture(count, self.radio.config.habits, fill)
        parts = self.fpga.process(ADC, samples).view(np.float64)
        if self.chip.unsettled:
            junk = parts[: 2 * _JUNK_SAMPLES]
            junk[:], self.chip.unsettled = self.radio.rng.uniform(-1, 1, len(junk)), False
        return np.clip(np.rint(2048 * parts), -2048, 2047).astype("<i2").tobytes()

    def _adc_output(self, first: int, count: int) -> Complex:
        attributes = self.attributes
        if attributes[names.LOOPBACK] == "1" or attributes[names.TEST_TONE] == "2":
            lap, origin = (_TONE, 0) if attributes[names.TEST_TONE] == "2" else self._dac_input(0)
            return lap[(first - origin + np.arange(count)) % len(lap)].astype(np.complex128)
        if attributes[names.RX_OFF] == "1":
            return np.zeros(count, np.complex128)
        samples = self.radio.hear(first, count)
        if attributes[names.QUADRATURE_TRACKING] == "0":
            samples = samples + _UNCORRECTED * samples.conj()
        if "0" in (attributes[names.RF_DC_TRACKING], attributes[names.BB_DC_TRACKING]):
            samples = samples + _UNCORRECTED
        return samples

    def push(self, raw: bytes) -> None:
        """The DMA moves whole pairs of samples, and the DAC takes the top 12 bits."""
        buffer = self.buffers[DAC]
        if len(raw) != 4 * buffer.count:
            raise refusal(errno.EFBIG)
        if buffer.cyclic and buffer.used:
            raise refusal(errno.EBUSY)
        buffer.used = True
        if not self.fpga.gate_open(DAC):  # the block is queued without an error, and never starts
            return
        parts = (np.frombuffer(raw, "<i2", len(raw) // 8 * 4) >> 4) / 2048
        samples, start = self.fpga.process(DAC, parts.view(np.complex128)).astype(np.complex64), self._dma_start()
        self._playing = samples, start
        self._update_output()
        if not buffer.cyclic:  # it plays once, and then the DAC starves
            self.radio.cut(start + len(samples))
            self.radio.wait_until(start + len(samples))
            self._playing = _ZEROS, 0
            self._update_output()
