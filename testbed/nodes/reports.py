"""What the gNB and the UEs report of each exchange."""

from dataclasses import dataclass

from radios.interface import Fault
from testbed.phy.score import Score


@dataclass(frozen=True)
class Measurement:
    """One reception of one burst. The defaults stand for a capture that could not be used."""

    score: Score = Score()  # noqa: RUF009 (frozen)
    delay_samples: float | None = None  # of the first path, after the time at which the burst was due
    rx_window_mean: float | None = None


@dataclass(frozen=True)
class Shaping:
    """How one UE's downlink was made."""

    tx_window_mean: float
    csi_age_s: float | None  # from the uplink DM-RS that was used to the start of the downlink


@dataclass(frozen=True)
class GnbReport:
    exchange: int
    uplinks: dict[str, Measurement]  # by UE
    downlinks: dict[str, Shaping]
    receive_faults: tuple[Fault, ...]
    transmit_faults: tuple[Fault, ...]


@dataclass(frozen=True)
class UeReport:
    exchange: int
    ue: str
    downlinks: dict[str, Measurement]  # by scheme
    receive_faults: tuple[Fault, ...]
    transmit_faults: tuple[Fault, ...]
