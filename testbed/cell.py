"""The part of a scenario that real nodes would be configured with: nothing about channels or noise."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

from testbed.phy.codes import CODES
from testbed.phy.frame import Frame, LinkFormat
from testbed.phy.numerology import Allocation
from testbed.phy.qam import BITS_PER_SYMBOL
from testbed.schemes import TRANSMIT, transmitter_of

CONTROLLER = "controller"
EMULATOR = "emulator"
GNB = "gnb"

LONGEST_DELAY_S = 5e-6  # one way; receivers search no further
_DOWNLINK_POWER = 10 ** (-15 / 10)  # of full scale: room for OFDM's peaks


@dataclass(frozen=True)
class UeConfig:
    name: str
    spacing_hz: int
    allocation: Allocation
    modulation: str
    code: str
    power_db: float
    uplink_offset_samples: int

    @property
    def power(self) -> float:
        return 10 ** (self.power_db / 10)

    @property
    def bandwidth_hz(self) -> int:
        return self.allocation.count * self.spacing_hz

    @property
    def edges_hz(self) -> tuple[int, int]:
        """A subcarrier takes one spacing upward from its index, which nests the numerologies' grids."""
        low_hz = self.allocation.first * self.spacing_hz
        return low_hz, low_hz + self.bandwidth_hz

    @property
    def checked(self) -> slice:
        """The subcarriers on which the gNB's idea of the channel is compared with the UE's."""
        return slice(None, None, max(self.allocation.count // 30, 1))


@dataclass(frozen=True)
class Cell:
    """Transmit schemes take turns, so each measured slot is one exchange for each of them."""

    frequency_hz: float
    sample_rate_hz: int
    slot_format: int
    ues: tuple[UeConfig, ...]
    schemes: tuple[str, ...]
    csi: str
    ramp: str
    timing_margin: float
    fixed_transmit: float
    fixed_receive: float
    uplink_receiver: str
    snapshots: int
    slots: int
    seed: int

    @cached_property
    def frame(self) -> Frame:
        return Frame.for_spacings([ue.spacing_hz for ue in self.ues], self.sample_rate_hz, self.slot_format)

    @cached_property
    def transmit_schemes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(transmitter_of(scheme) for scheme in self.schemes))

    @property
    def exchanges(self) -> int:
        return self.slots * len(self.transmit_schemes)

    @property
    def longest_delay_samples(self) -> int:
        return math.ceil(LONGEST_DELAY_S * self.sample_rate_hz)

    @property
    def rms_amplitude(self) -> float:
        """Of the whole downlink, at most. Full scale is 1."""
        return math.sqrt(_DOWNLINK_POWER)

    @cached_property
    def amplitude(self) -> float:
        """Of an RE at `power_db = 0`, in either direction. Full scale is 1."""
        bandwidth_hz = sum(max(ue.power, 1) * ue.bandwidth_hz for ue in self.ues)
        return math.sqrt(_DOWNLINK_POWER * self.sample_rate_hz / bandwidth_hz)

    def turn(self, exchange: int) -> tuple[int, str]:
        """The measured slot and the transmit scheme of an exchange."""
        slot, index = divmod(exchange, len(self.transmit_schemes))
        return slot, self.transmit_schemes[index]

    def schemes_of(self, turn: str) -> list[str]:
        """Those that have this transmitter."""
        return [scheme for scheme in self.schemes if transmitter_of(scheme) == turn]

    def downlink_samples(self, turn: str) -> int:
        return self.downlink(self.ues[0], turn).layout.samples

    def overhang(self, turn: str) -> int:
        """Samples by which a burst starts before the downlink, and ends after it."""
        return self.frame.reference.fft_size // 4 * TRANSMIT[turn].filtered

    @cached_property
    def period_samples(self) -> int:
        """From one exchange to the next on ideal radios: a slot, or two if some downlink outgrows its share."""
        standard = all(not (TRANSMIT[turn].extended or TRANSMIT[turn].filtered) for turn in self.transmit_schemes)
        return self.frame.slot_samples * (1 if standard else 2)

    @property
    def needs_truth(self) -> bool:
        return self.csi == "genie" or any(TRANSMIT[turn].genie for turn in self.transmit_schemes)

    @property
    def adopts_channels(self) -> bool:
        """The gNB is given channels besides those that it estimates from the uplink."""
        return self.csi != "uplink" or self.needs_truth

    def ue(self, name: str) -> UeConfig:
        return next(ue for ue in self.ues if ue.name == name)

    def uplink(self, ue: UeConfig) -> LinkFormat:
        return _link(self.frame, ue, uplink=True, extended=False)

    def downlink(self, ue: UeConfig, turn: str = "none") -> LinkFormat:
        return _link(self.frame, ue, uplink=False, extended=TRANSMIT[turn].extended)

    def payload_key(self, ue: UeConfig, uplink: bool) -> str:
        return f"{self.seed} {ue.name} {'uplink' if uplink else 'downlink'}"


@lru_cache(maxsize=512)
def _link(frame: Frame, ue: UeConfig, uplink: bool, extended: bool) -> LinkFormat:
    link = frame.link(ue.spacing_hz, ue.allocation, BITS_PER_SYMBOL[ue.modulation], CODES[ue.code], uplink)
    return link.extended() if extended else link
