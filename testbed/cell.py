"""The carrier and its UEs, as real nodes would be configured: nothing about channels, noise or what is measured."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

from testbed.phy import channel_filter
from testbed.phy.arrays import Complex
from testbed.phy.coding import mcs
from testbed.phy.coding.codes import CODES
from testbed.phy.frame import CELL_ID, CommonGrid, Frame, LinkFormat
from testbed.phy.numerology import Allocation
from testbed.phy.qam import BITS_PER_SYMBOL
from testbed.phy.tx_quality import nr_channels
from testbed.phy.tx_quality.emission import MeasuringBands, measuring_bands

CONTROLLER = "controller"
EMULATOR = "emulator"
GNB = "gnb"

LDPC = "ldpc"
LONGEST_DELAY_S = 5e-6  # one way; receivers search no further
_DOWNLINK_POWER = 10 ** (-15 / 10)  # of full scale: room for OFDM's peaks
_UPLINK_MCS = 4  # of table 1, where the downlink's is adapted: QPSK at rate 0.3


@dataclass(frozen=True)
class UeConfig:
    """One UE's band, format and power."""

    name: str
    spacing_hz: int
    allocation: Allocation
    modulation: str | None  # LDPC's is in its MCS
    code: str
    power_db: float
    uplink_offset_samples: int
    mcs: int | None = None  # with LDPC, None is "auto"
    mcs_table: int = 2
    bler_target: float = 0.1  # of link adaptation
    rnti: int = 1
    max_power_db: float | None = None  # that the cell's level leaves room for

    @property
    def adapts(self) -> bool:
        """The gNB chooses its MCS."""
        return self.code == LDPC and self.mcs is None

    @property
    def power(self) -> float:
        """`power_db` as a ratio."""
        return 10 ** (self.power_db / 10)

    @property
    def reserved_power(self) -> float:
        """What the cell's level leaves room for in this band, as a ratio."""
        return 10 ** (max(self.power_db, self.max_power_db or 0, 0) / 10)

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
    """What the signals on the air look like. A `Trial` adds what is measured with them."""

    frequency_hz: float
    sample_rate_hz: int
    slot_format: int
    ues: tuple[UeConfig, ...]
    cell_id: int = field(default=CELL_ID, kw_only=True)
    common_grid: CommonGrid | None = field(default=None, kw_only=True)  # a standard cell has one
    filtered: bool = field(default=False, kw_only=True)  # the gNB has a channel filter

    @cached_property
    def frame(self) -> Frame:
        frame = Frame.for_spacings([ue.spacing_hz for ue in self.ues], self.sample_rate_hz, self.slot_format)
        return replace(frame, cell_id=self.cell_id, common_grid=self.common_grid)

    @cached_property
    def adapts(self) -> bool:
        """Some UE's MCS is adapted."""
        return any(ue.adapts for ue in self.ues)

    @cached_property
    def nr_channel(self) -> nr_channels.NrChannel:
        """The narrowest that holds it."""
        bands = []
        for ue in self.ues:
            low_hz, high_hz = (edge - ue.spacing_hz / 2 for edge in ue.edges_hz)  # about the subcarriers' centres
            bands.append((ue.spacing_hz, (low_hz, high_hz)))
        return nr_channels.holding(bands)

    @cached_property
    def measuring_bands(self) -> MeasuringBands:
        """Where emission is measured."""
        return measuring_bands(self.nr_channel, self.sample_rate_hz)

    @cached_property
    def filter_taps(self) -> Complex | None:
        """Of the gNB's channel filter, (tap,), if it has one."""
        return channel_filter.taps(self.nr_channel, self.sample_rate_hz) if self.filtered else None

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
        bandwidth_hz = sum(ue.reserved_power * ue.bandwidth_hz for ue in self.ues)
        return math.sqrt(_DOWNLINK_POWER * self.sample_rate_hz / bandwidth_hz)

    def ue(self, name: str) -> UeConfig:
        return next(ue for ue in self.ues if ue.name == name)

    def uplink(self, ue: UeConfig) -> LinkFormat:
        """The format of a UE's uplink."""
        return self.link(ue, (1, _UPLINK_MCS) if ue.mcs is None else (ue.mcs_table, ue.mcs), uplink=True)

    def link(self, ue: UeConfig, row: tuple[int, int], uplink: bool, extended: bool = False) -> LinkFormat:
        """The format with this MCS table and index, which only LDPC heeds. It is the same object each time."""
        if (key := (ue.name, row, uplink, extended)) not in self._links:
            if extended:
                link = self.link(ue, row, uplink).extended()
            elif ue.code == LDPC:
                chosen = mcs.table(row[0])[row[1]]
                link = self.frame.link(ue.spacing_hz, ue.allocation, chosen.bits_per_symbol, chosen, uplink, ue.rnti)
            else:
                bits = BITS_PER_SYMBOL[str(ue.modulation)]
                link = self.frame.link(ue.spacing_hz, ue.allocation, bits, CODES[ue.code], uplink)
            self._links[key] = link
        return self._links[key]

    @cached_property
    def _links(self) -> dict[object, LinkFormat]:
        return {}
