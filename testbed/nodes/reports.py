"""What the gNB and the UEs report of each exchange."""

from dataclasses import dataclass

from testbed.phy.score import Score

_LEAST_SINR_DB = -2.0  # the best match in pure noise comes to about -7 dB


@dataclass(frozen=True)
class Measurement:
    """One reception of one burst. The defaults stand for a burst that could not be received."""

    score: Score = Score()  # noqa: RUF009 (frozen)
    delay_samples: float | None = None  # of the first path, after the time at which the burst was due
    sinr_db: float | None = None  # by the receiver's own estimate
    rx_window_mean: float | None = None
    cfo_hz: float | None = None

    @property
    def detected(self) -> bool:
        return self.sinr_db is not None and self.sinr_db > _LEAST_SINR_DB


@dataclass(frozen=True)
class Shaping:
    """How one UE's downlink was made."""

    tx_window_mean: float
    csi_age_s: float | None  # from the uplink DM-RS that was used to the start of the downlink


@dataclass(frozen=True)
class GnbReport:
    exchange: int
    uplinks: dict[str, Measurement]  # by UE; one that is absent has a fault
    downlinks: dict[str, Shaping]
    receive_faults: tuple[str, ...]
    transmit_faults: tuple[str, ...]


@dataclass(frozen=True)
class UeReport:
    exchange: int
    ue: str
    downlinks: dict[str, Measurement]  # by scheme; one that is absent has a fault
    receive_faults: tuple[str, ...]
    transmit_faults: tuple[str, ...]
