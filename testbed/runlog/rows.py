"""The rows of one measured slot. Field names are column names."""

from dataclasses import dataclass, field

from testbed.mac.control import Assignment
from testbed.phy.score import Score


@dataclass(frozen=True)
class Row:
    ue: str
    fault: str | None  # why nothing was received, if so
    score: Score
    delay_samples: float | None
    sinr_db: float | None
    rx_window_mean: float | None
    level_dbfs: float | None = field(default=None, kw_only=True)  # of the whole capture
    outage: bool = field(default=False, kw_only=True)  # the fault is the link's, not a radio's: its blocks are errors
    rise_db: float | None = field(default=None, kw_only=True)  # of the power in the UE's band, over the noise alone
    foreign_share: float | None = field(default=None, kw_only=True)  # of the capture's time
    interfered: bool = field(default=False, kw_only=True)  # a foreign signal fell into this slot

    @property
    def missed(self) -> bool:
        """A radio spoilt it, so it says nothing of the link."""
        return self.fault is not None and not self.outage


@dataclass(frozen=True)
class DownlinkRow(Row):
    scheme: str
    tx_window_mean: float | None
    csi_age_s: float | None
    cfo_hz: float | None
    csi_error_energy: float | None  # of the gNB's channel against the UE's
    csi_energy: float | None
    csi_middle_error_energy: float | None = None  # the same in the middle of the downlink
    csi_middle_energy: float | None = None
    mcs: int | None = None
    in_band_energy: float | None = None  # these four of the whole burst, as the gNB made it
    out_of_band_energy: float | None = None
    lower_adjacent_energy: float | None = None
    upper_adjacent_energy: float | None = None
    start_s: float | None = None  # of its downlink, on the gNB's clock
    gnb_slack_s: float | None = None  # on a running clock: how early each node was ready for its capture
    ue_slack_s: float | None = None
    prediction: str | None = None  # "predicted", or why the gNB held the last uplink
    sent_energy: float | None = None  # these three as in `BurstQuality`
    plain_energy: float | None = None
    peaks: bytes | None = None
    tx_early_error_energy: float | None = None  # these three as in `TxErrors`
    tx_late_error_energy: float | None = None
    tx_symbol_energy: float | None = None
    heard_in_band_energy: float | None = None  # these three as in `HeardEmission`
    heard_out_of_band_energy: float | None = None
    heard_noise_energy: float | None = None


@dataclass(frozen=True)
class UplinkRow(Row):
    tx_scheme: str
    coded: bool
    mcs: int | None = None  # where it is adapted


@dataclass(frozen=True)
class PacketRow:
    """An IP packet that was delivered."""

    ue: str
    direction: str  # "downlink" or "uplink"
    bytes: int
    latency_s: float | None  # where the two ends share a clock
    arrived_s: float | None = None  # since measuring began


@dataclass(frozen=True)
class PacketDrops:
    ue: str
    direction: str
    in_queue: int
    on_air: int


@dataclass(frozen=True)
class Snapshot:
    """What the pictures are made of, for a run's first slots and one settled slot. See `blobs`."""

    ue: str
    scheme: str
    tx_windows: bytes
    rx_windows: bytes
    expected_rx_windows: bytes | None
    spectrum_db: bytes
    symbols: bytes | None


@dataclass(frozen=True)
class Clip:
    """What one radio sent or received in one exchange."""

    turn: str
    node: str
    direction: str  # "tx" or "rx"
    samples: bytes  # cf32_le
    radio_sample: int | None  # on that radio's clock; a loop has no known start
    notes: str | None  # JSON: what its receiver knew besides
    assignments: tuple[dict[str, Assignment], ...] = ()  # of the gNB's burst, by slot and UE; not a column


@dataclass(frozen=True)
class SlotRows:
    slot: int
    downlink: list[DownlinkRow]
    uplink: list[UplinkRow]
    snapshots: list[Snapshot]
    latest: list[Snapshot] = field(default_factory=list)  # these two for the live page
    spectra: dict[str, bytes] = field(default_factory=dict)  # as each node received it
    clips: list[Clip] = field(default_factory=list)
    packets: list[PacketRow] = field(default_factory=list)
    packet_drops: list[PacketDrops] = field(default_factory=list)
    spurs_hz: dict[str, tuple[float, ...]] = field(default_factory=dict)  # by node, from the carrier
    wall_s: float = field(default=0.0, compare=False)  # when the gNB had done with it, since measuring began
