"""A stock PlutoSDR (AD9363) as its attributes and buffers behave, with the habits that trip drivers up."""

import errno
import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from radios.emulator.bench import FOREVER, Emission, Transceiver
from radios.interface import Samples

PHY, DAC, ADC = "ad9361-phy", "cf-ad9361-dds-core-lpc", "cf-ad9361-lpc"
MAX_BUFFER_SAMPLES = 1 << 22
Key = tuple[str, str, str, str]  # device; INPUT, OUTPUT, DEBUG or ""; channel; attribute

_RATE: Key = PHY, "INPUT", "voltage0", "sampling_frequency"
_RX_GAIN: Key = PHY, "INPUT", "voltage0", "hardwaregain"
_RX_GAINS: Key = PHY, "INPUT", "voltage0", "hardwaregain_available"
_RX_MODE: Key = PHY, "INPUT", "voltage0", "gain_control_mode"
_TX_GAIN: Key = PHY, "OUTPUT", "voltage0", "hardwaregain"
_RX_LO: Key = PHY, "OUTPUT", "altvoltage0", "frequency"
_TX_LO: Key = PHY, "OUTPUT", "altvoltage1", "frequency"
_TX_OFF: Key = PHY, "OUTPUT", "altvoltage1", "powerdown"
_START_DELAY_S = (0.2e-3, 1.5e-3)  # from a command to the DMA's start
_JUNK_SAMPLES = 2000
_TONE_PERIOD = 16


def _left_by_the_last_user() -> dict[Key, str]:
    attributes = {
        _RATE: "30720000",
        _RX_GAIN: "71.000000 dB",
        _RX_GAINS: "[-3 1 71]",
        _RX_MODE: "slow_attack",
        _TX_GAIN: "-10.000000 dB",
        _RX_LO: "2400000000",
        _TX_LO: "2450000000",
        _TX_OFF: "0",
        (PHY, "OUTPUT", "altvoltage0", "powerdown"): "0",
        (PHY, "INPUT", "voltage0", "rf_bandwidth"): "18000000",
        (PHY, "OUTPUT", "voltage0", "rf_bandwidth"): "18000000",
        (PHY, "INPUT", "out", "voltage_filter_fir_en"): "0",
        (PHY, "", "", "filter_fir_config"): "FIR Rx: 0,0 Tx: 0,0",
        (PHY, "DEBUG", "", "loopback"): "0",
    }
    for tone in range(4):
        for name, value in (("raw", "0"), ("scale", "0.250000"), ("frequency", "1000000"), ("phase", "0")):
            attributes[DAC, "OUTPUT", f"altvoltage{tone}", name] = value
    for part in ("voltage0", "voltage1"):
        attributes[DAC, "OUTPUT", part, "calibscale"] = attributes[ADC, "INPUT", part, "calibscale"] = "1.000000"
    return attributes


def _refuse(number: int) -> OSError:
    return OSError(number, errno.errorcode[number])


def _number(text: str, low: float, high: float) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise _refuse(errno.EINVAL)
    return value


@dataclass
class _Buffer:
    count: int
    cyclic: bool
    starts: deque[int] = field(default_factory=deque)  # of the blocks that the ADC has been given
    end: int = 0
    used: bool = False


class PlutoBoard:
    """Methods raise OSError with the errno that iiod would return. Hold the bench's lock."""

    def __init__(self, radio: Transceiver) -> None:
        self.radio = radio
        self.attributes = _left_by_the_last_user()
        self.buffers: dict[str, _Buffer] = {}
        self.calibration_bursts = 0  # sent at full power, whatever the gain
        self._kernel_blocks = {DAC: 4, ADC: 4}
        self._playing: tuple[Samples, int] | None = None  # None while the DDS has the DAC
        self._unsettled = True
        radio.rate_hz = float(self.attributes[_RATE])
        radio.tune("rx", float(self.attributes[_RX_LO]))
        radio.tune("tx", float(self.attributes[_TX_LO]))
        radio.rx_gains_db.change(0.0, 71.0)
        self._update_output()

    def read(self, key: Key) -> str:
        if key not in self.attributes:
            raise _refuse(errno.ENOENT)
        return self.attributes[key]

    def write(self, key: Key, text: str) -> None:
        before, radio = self.read(key), self.radio
        radio.spend(0)
        if key == _RATE:
            radio.cut(radio.now)
            radio.emissions.clear()  # their times were counted at the old rate
            radio.rate_hz = _number(text, 520_833, 61.44e6)
            text = str(int(radio.rate_hz) - 1)  # the clock tree rounds down
        elif key in (_RX_LO, _TX_LO):
            text = self._tune(key, _number(text, 325e6, 3.8e9), float(before))
        elif key == _TX_GAIN:
            text = f"{round(4 * _number(text, -89.75, 0)) / 4:.6f} dB"
        elif key == _RX_GAIN:
            if self.attributes[_RX_MODE] != "manual":
                raise _refuse(errno.EOPNOTSUPP)
            low, _, high = map(float, self.attributes[_RX_GAINS].strip("[]").split())
            gain_db = int(_number(text, low, high))
            radio.rx_gains_db.change(radio.time_s, gain_db)
            text = f"{gain_db:.6f} dB"
        elif key[3] == "rf_bandwidth":
            _number(text, 200e3, 56e6)
        elif key[3] == "filter_fir_config":
            text = "FIR Rx: 128,4 Tx: 128,4"
        elif key[3] in ("scale", "raw", "powerdown"):
            _number(text, 0, 1)
            if key[3] == "raw" and DAC in self.buffers:
                self._playing = None  # any such write takes the DAC from the buffer
        self.attributes[key] = text
        self._update_output()

    def _tune(self, key: Key, frequency_hz: float, before_hz: float) -> str:
        self.radio.tune("tx" if key == _TX_LO else "rx", frequency_hz)
        if key == _RX_LO:
            self._unsettled = True
            self.attributes[_RX_GAINS] = "[-1 1 73]" if frequency_hz < 1.3e9 else "[-3 1 71]"
        elif abs(frequency_hz - before_hz) > 100e6:
            self.calibration_bursts += 1
        return str(int(frequency_hz) - 2)  # the synthesiser's step

    def _update_output(self) -> None:
        radio = self.radio
        radio.cut(radio.now)
        if float(self.attributes[_TX_OFF]):
            return
        scale = sum(float(self.attributes[DAC, "OUTPUT", f"altvoltage{tone}", "scale"]) for tone in range(4)) / 2
        tone = (scale * np.exp(2j * np.pi * np.arange(_TONE_PERIOD) / _TONE_PERIOD)).astype(np.complex64)
        samples, origin = self._playing or (tone, 0)
        gain_db = float(self.attributes[_TX_GAIN].split()[0])
        radio.emit(Emission(samples, origin, radio.now, FOREVER, gain_db))

    def _dma_start(self) -> int:
        return self.radio.spend(self.radio.rng.uniform(*_START_DELAY_S))

    def set_kernel_blocks(self, device: str, count: int) -> None:
        if device in self.buffers:
            raise _refuse(errno.EBUSY)
        if device not in self._kernel_blocks or not 1 <= count <= 64:
            raise _refuse(errno.EINVAL)
        self._kernel_blocks[device] = count

    def open(self, device: str, count: int, cyclic: bool) -> None:
        if device in self.buffers:
            raise _refuse(errno.EBUSY)
        if device not in self._kernel_blocks or not 2 <= count <= MAX_BUFFER_SAMPLES:
            raise _refuse(errno.EINVAL)
        buffer = self.buffers[device] = _Buffer(count, cyclic)
        if device == ADC:  # capture starts now, and stops when the blocks are full
            buffer.end = self._dma_start()
            for _ in range(self._kernel_blocks[ADC]):
                self._queue_block(buffer)
        else:
            self._playing = np.zeros(2, np.complex64), 0
            self._update_output()

    def _queue_block(self, buffer: _Buffer) -> None:
        buffer.starts.append(max(buffer.end, self.radio.now))
        buffer.end = buffer.starts[-1] + buffer.count

    def close(self, device: str) -> None:
        del self.buffers[device]
        if device == DAC:
            self.radio.spend(0)
            self._playing = None
            self._update_output()

    def refill(self) -> bytes:
        """The oldest block, as 12-bit samples in little-endian int16."""
        buffer = self.buffers[ADC]
        if buffer.used:  # the block read last goes back to the ADC only now
            self._dma_start()
            self._queue_block(buffer)
        buffer.used, first = True, buffer.starts.popleft()
        self.radio.wait_until(first + buffer.count)
        parts = self.radio.hear(first, buffer.count).view(np.float64)
        if self._unsettled:
            junk = parts[: 2 * _JUNK_SAMPLES]
            junk[:], self._unsettled = self.radio.rng.uniform(-1, 1, len(junk)), False
        return np.clip(np.rint(2048 * parts), -2048, 2047).astype("<i2").tobytes()

    def push(self, raw: bytes) -> None:
        """The DMA moves whole pairs of samples, and the DAC takes the top 12 bits."""
        buffer = self.buffers[DAC]
        if len(raw) != 4 * buffer.count:
            raise _refuse(errno.EFBIG)
        if buffer.cyclic and buffer.used:
            raise _refuse(errno.EBUSY)
        buffer.used = True
        samples = ((np.frombuffer(raw, "<i2", len(raw) // 8 * 4) >> 4) / np.float32(2048)).astype(np.float32)
        self._playing = samples.view(np.complex64), self._dma_start()
        self._update_output()
        if not buffer.cyclic:  # it plays once, and then the DAC starves
            self.radio.wait_until(self._playing[1] + buffer.count)
            self._playing = np.zeros(2, np.complex64), 0
            self._update_output()
