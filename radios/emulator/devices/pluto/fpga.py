"""What lies between a Pluto's buffers and its chip: filters, IQ correction, tone generators and the TDD engine."""

import errno

import numpy as np

from radios.emulator.channel.fading import Complex
from radios.emulator.devices.pluto.attributes import (
    ADC,
    DAC,
    DIRECTIONS,
    RATE,
    TDD,
    TDD_ON,
    Attributes,
    Key,
    number_within,
    refusal,
)

_FACTORS = (1, 8)


class Fpga:
    def __init__(self, attributes: Attributes) -> None:
        self._attributes = attributes
        self.factors = {ADC: 8, DAC: 8}  # of the decimator and the interpolator
        self.tones_selected = True  # for any DAC channel that no buffer feeds; otherwise that gets zeros
        self.tx_gate_is_reset = False  # as in firmware v0.38, where the TDD engine's channel 2 stops TX while high
        self._polarities = [False] * 3  # those in force

    def power_on(self) -> None:
        """Without its filters, and with both gates open."""
        self.factors = {ADC: 1, DAC: 1}
        self._polarities = [False, True, True]
        self.settle()

    def take(self, key: Key, text: str) -> str:
        """Act on a write, and return what the attribute then reads. Raises OSError as the drivers would."""
        device, _, _, name = key
        if name == "sampling_frequency":  # cf_axi_adc_core.c, axiadc_decimation_store; cf_axi_dds.c likewise
            factor = round(float(self._attributes[RATE]) / number_within(text, 1, 1e9))
            if factor not in _FACTORS:
                raise refusal(errno.EINVAL)
            self.factors[device] = factor
        elif name in ("calibscale", "calibphase"):
            return f"{number_within(text, -1.999, 1.999):.6f}"
        elif name == "scale":
            return f"{number_within(text, 0, 1):.6f}"
        elif name == "raw":  # cf_axi_dds.c, cf_axi_dds_write_raw: one switch for all channels
            self.tones_selected = bool(number_within(text, 0, 1))
        elif device == TDD:
            return str(int(number_within(text, 0, 1)))
        return text

    def settle(self) -> None:
        """Call it after any write."""
        attributes, rate_hz = self._attributes, int(self._attributes[RATE])
        for device, direction in DIRECTIONS.items():
            attributes[device, direction, "voltage0", "sampling_frequency"] = str(rate_hz // self.factors[device])
            available = "".join(f"{rate_hz // factor} " for factor in _FACTORS)
            attributes[device, direction, "voltage0", "sampling_frequency_available"] = available
        if attributes[TDD_ON] == "1":  # hdl, axi_tdd_channel.sv: a polarity is taken over only while it is enabled
            self._polarities = [attributes[TDD, "OUTPUT", f"channel{gate}", "polarity"] == "1" for gate in range(3)]

    def gate_open(self, device: str) -> bool:
        """The engine's channels 1 and 2 rest at their polarity, and each DMA waits for its own to be high."""
        return self._polarities[1] if device == ADC else self._polarities[2] != self.tx_gate_is_reset

    def tone_scale(self, channel: int) -> float:
        """The amplitude from the four tone generators of transmitter 0 or 1."""
        tones = range(4 * channel, 4 * channel + 4) if self.tones_selected else ()
        return sum(float(self._attributes[DAC, "OUTPUT", f"altvoltage{tone}", "scale"]) for tone in tones) / 2

    def iq_matrix(self, device: str) -> tuple[float, ...]:
        """By rows: I from I and Q, then Q from I and Q."""
        entries = (0, "calibscale"), (0, "calibphase"), (1, "calibphase"), (1, "calibscale")
        return tuple(float(self._attributes[device, DIRECTIONS[device], f"voltage{p}", name]) for p, name in entries)

    def process(self, device: str, samples: Complex) -> Complex:
        """One block, on its way from a buffer to the DAC or from the ADC to a buffer. The filters are ideal."""
        if (factor := self.factors[device]) > 1:
            count = len(samples) * factor if device == DAC else len(samples) // factor
            kept = min(count, len(samples))
            bins, spectrum = np.arange(kept) - kept // 2, np.zeros(count, np.complex128)
            spectrum[bins] = np.fft.fft(samples, norm="forward")[bins]
            samples = np.fft.ifft(spectrum, norm="forward")
        if (matrix := self.iq_matrix(device)) != (1, 0, 0, 1):
            samples = complex(matrix[0], matrix[2]) * samples.real + complex(matrix[1], matrix[3]) * samples.imag
        return samples
