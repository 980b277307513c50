"""What the gNB and the UEs report of each exchange."""

from dataclasses import dataclass, field
from typing import Literal

from testbed.mac.control import Assignment, UplinkFeedback
from testbed.mac.ip.port import Packets
from testbed.phy.score import Score
from testbed.phy.tx_quality.emission import Emission, HeardEmission
from testbed.phy.tx_quality.evm import TxErrors

ABSENT = "absent"  # the fault of a node that was not in the cell
NO_REPORT = "no report"  # the fault of a node whose report never reached the controller
STALE = "stale"  # the fault of a capture that holds the burst of an earlier exchange
TORN = "torn"  # the fault of a capture that lacks samples in its middle
BEHIND = "behind"  # the fault of a node that skipped an exchange, since its host had not kept up
NO_BEACON = "no beacon"  # as a UE's only fault, it is outage
LEAST_SINR_DB = -2.0  # the best match in pure noise comes to about -7 dB


@dataclass(frozen=True)
class Measurement:
    """One reception of one burst. The defaults stand for a burst that could not be received."""

    score: Score = Score()  # noqa: RUF009 (frozen)
    delay_samples: float | None = None  # of the first path, after the time at which the burst was due
    sinr_db: float | None = None  # by the receiver's own estimate
    rx_window_mean: float | None = None
    cfo_hz: float | None = None
    rx_windows: bytes | None = None  # these two in pictured slots only
    symbols: bytes | None = None
    mcs: int | None = None  # these two of an uplink with a bearer
    feedback: UplinkFeedback | None = None
    fluke: bool = False  # an uplink whose few pilots may have matched by chance

    @property
    def detected(self) -> bool:
        """There was a burst, and not just noise."""
        return self.sinr_db is not None and self.sinr_db > LEAST_SINR_DB and not self.fluke


@dataclass(frozen=True)
class BurstQuality:
    """Of one slot's whole burst, so the same for every UE. Energies are in full scale squared times samples."""

    emission: Emission
    sent_energy: float
    plain_energy: float  # of the same grids as plain CP-OFDM
    peaks: bytes  # as `peaks.highest`


@dataclass(frozen=True)
class Shaping:
    """How one UE's downlink was made."""

    tx_window_mean: float
    csi_age_s: float | None  # from the DM-RS that was used to the start of the downlink
    predicted: bytes | None  # the gNB's idea of the UE's `responses`
    assignment: Assignment
    tx_windows: bytes | None  # these three in pictured slots only
    rx_windows: bytes | None  # as the gNB expects or dictates them
    spectrum: bytes | None
    quality: BurstQuality | None = None
    prediction: str | None = None  # as `Knowledge.prediction`
    tx_errors: TxErrors | None = None  # in probed slots only


@dataclass(frozen=True)
class Trace:
    """One burst or capture of a node's radio, for people to look at. No other node ever gets it."""

    direction: Literal["tx", "rx"]
    radio_sample: int | None
    samples: bytes | None  # only for a recording or a tap, and so are the notes
    notes: str | None = None
    level_dbfs: float | None = None
    spectrum: bytes | None = None  # only for the live page


@dataclass(frozen=True, kw_only=True)
class Report:
    """One node's part in one exchange."""

    exchange: int
    receive_faults: tuple[str, ...] = ()
    transmit_faults: tuple[str, ...] = ()
    traces: tuple[Trace, ...] = ()
    snrs: dict[str, float] = field(default_factory=dict)  # by sender: its band's level over the noise, as a ratio
    foreign_share: float | None = None  # of its capture's time, for which a foreign signal was on; None if not judged
    interfered: tuple[int, ...] = ()  # the exchange's slots, from 0, that a foreign signal fell into; an uplink is 0
    spurs_hz: tuple[float, ...] = ()  # the steady tones that its receiver hears, from the carrier
    slack_s: float | None = None  # on a running clock: how early the node was ready for its capture
    packets: dict[str, Packets] = field(default_factory=dict)  # by UE, with IP traffic
    unready: str | None = None  # while starting: why measuring cannot begin yet
    unheard: tuple[str, ...] = ()  # while starting: the senders that it listened for in vain


@dataclass(frozen=True, kw_only=True)
class GnbReport(Report):
    uplinks: dict[str, Measurement] = field(default_factory=dict)  # by UE, of those that sent one
    stale_uplinks: tuple[str, ...] = ()  # the UEs that looped an old uplink beside another's new one; not in `uplinks`
    downlinks: tuple[dict[str, Shaping], ...] = ()  # by slot and UE; none if it skipped the exchange
    start_sample: int | None = None  # of the downlink, on its clock


@dataclass(frozen=True, kw_only=True)
class UeReport(Report):
    ue: str
    downlinks: tuple[dict[str, Measurement], ...] = ()  # by slot and scheme; none with a fault
    # By slot, the channel over the UE's noise: complex128, (the slot's start or middle, `checked` subcarrier).
    responses: tuple[bytes, ...] = ()
    emissions: tuple[HeardEmission | None, ...] = ()  # by slot; only a probed one has any
    cfo_hz: float | None = None
