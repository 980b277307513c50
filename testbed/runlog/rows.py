"""The rows of one measured slot. Field names are column names."""

from dataclasses import dataclass

from testbed.phy.score import Score


@dataclass(frozen=True)
class Row:
    ue: str
    fault: str | None  # why the slot was missed, if it was
    score: Score
    delay_samples: float | None
    sinr_db: float | None
    rx_window_mean: float | None


@dataclass(frozen=True)
class DownlinkRow(Row):
    scheme: str
    tx_window_mean: float | None
    csi_age_s: float | None
    cfo_hz: float | None
    csi_error_energy: float | None  # of the gNB's channel against the UE's
    csi_energy: float | None


@dataclass(frozen=True)
class UplinkRow(Row):
    tx_scheme: str
    coded: bool


@dataclass(frozen=True)
class Snapshot:
    """What the pictures are made of, for a run's first slots. See `blobs`."""

    ue: str
    scheme: str
    tx_windows: bytes
    rx_windows: bytes
    expected_rx_windows: bytes | None
    spectrum_db: bytes
    symbols: bytes | None


@dataclass(frozen=True)
class SlotRows:
    slot: int
    downlink: list[DownlinkRow]
    uplink: list[UplinkRow]
    snapshots: list[Snapshot]
