"""The keys that the gNB and each UE have for their radio."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, StrictBool, model_validator

from radios import settings
from radios.descriptor import Driver
from radios.drivers import DRIVERS, driver_of, spell_radio
from testbed.scenario.table import Table
from testbed.scenario.traffic import Netns, Tun
from testbed.scenario.values import between, nanoseconds, shown, times, word

_Level = Annotated[float, between(-120, 20)] | None
_IqGain = Annotated[float, between(-6, 6)]
_IqPhase = Annotated[float, between(-30, 30)]
_Ripple = Annotated[float, between(0, 20)]
_Share = Annotated[float, between(0, 1)]
_Time = Annotated[float, between(0, 1e6)] | None
Times = Annotated[tuple[float, ...], BeforeValidator(times)]


def _name(value: Any) -> str:
    if not (isinstance(value, str) and 0 < len(value.strip()) <= 64):
        raise ValueError("must be text in quotes, of up to 64 characters")
    return value.strip()


_Name = Annotated[str, BeforeValidator(_name)] | None


def _radio(value: Any) -> str:
    try:
        return spell_radio(str(value))
    except ValueError as error:
        raise ValueError(f"{error}, not {shown(value)}") from None


class Frontend(Table):
    clock_ppm: Annotated[float, between(-200, 200)] = 0.0
    warm_up_ppm: Annotated[float, between(-100, 100)] = 0.0
    warm_up_s: Annotated[float, between(0.1, 1e5)] = 60.0
    delay_ns: Annotated[float, nanoseconds(20_000)] = 0.0
    lo_leakage_dbfs: _Level = None
    dc_dbfs: _Level = None
    dc_wander_dbfs: _Level = None
    tx_iq_gain_db: _IqGain = 0.0
    tx_iq_phase_deg: _IqPhase = 0.0
    rx_iq_gain_db: _IqGain = 0.0
    rx_iq_phase_deg: _IqPhase = 0.0
    phase_noise_deg: Annotated[float, between(0, 30)] = 0.0
    tx_ripple_db: _Ripple = 0.0
    rx_ripple_db: _Ripple = 0.0
    rolloff_db: Annotated[float, between(0, 60)] = 0.0
    saturation_dbfs: _Level = None
    tx_loss_db: Annotated[float, between(-60, 120)] = 0.0
    excess_noise_db: Annotated[float, between(-30, 60)] = 0.0
    spur_hz: Annotated[float, between(-1e8, 1e8)] | None = None
    spur_db: Annotated[float, between(-30, 60)] = 10.0


class Habits(Table):
    transmitter_dies_at_s: _Time = None
    receiver_dies_at_s: _Time = None
    loose_cable_at_s: _Time = None
    loose_cable_db: Annotated[float, between(0, 120)] = 15.0
    stalls_at_s: Times = ()
    stall_s: Annotated[float, between(0, 3600)] = 6.0
    reboots_at_s: Times = ()
    stale_capture_share: _Share = 0.0
    torn_capture_share: _Share = 0.0
    two_channels: StrictBool = False
    blank_serial: StrictBool = False
    overflow_at_s: Times = ()
    lost_ack_at_s: Times = ()
    late_burst_at_s: Times = ()
    transmit_buffer_samples: Annotated[int, between(4096, 1 << 24, whole=True)] | None = None
    overflow_pause_s: Annotated[float, between(0, 1)] | None = None
    gpsdo: Annotated[str, word(["locked", "unlocked"])] | None = None


class Node(Table):
    radio: Annotated[str, BeforeValidator(_radio)] = settings.LOOPBACK
    tx_gain_db: Annotated[float, between(-90, 90)] | None = None
    rx_gain_db: Annotated[float, between(-10, 90)] | None = None
    serial: _Name = None
    clock_source: Annotated[str, word(settings.SOURCES)] = "internal"
    time_source: Annotated[str, word(settings.SOURCES)] = "internal"
    rx_antenna: _Name = None
    tx_lead_in_us: Annotated[float, between(0, 2000)] = 100.0
    rf_channel: Annotated[int, between(0, 7, whole=True)] = 0
    frontend: Frontend | None = None
    habits: Habits = Habits()
    netns: Netns = None  # these two for IP traffic
    tun: Tun = "testbed0"

    @property
    def driver(self) -> Driver:
        return driver_of(self.radio)

    @property
    def kind(self) -> str:
        return self.driver.name

    @property
    def radio_address(self) -> str:
        """Its radio's name without the kind."""
        return self.radio.partition(":")[2]

    @property
    def transmit_gain_db(self) -> float:
        return self.driver.low_tx_gain_db if self.tx_gain_db is None else self.tx_gain_db

    @model_validator(mode="after")
    def _suits_the_radio(self) -> Self:
        advice = f"On the cabling of docs/lab.md, start at {self.driver.cable_tx_gain_of(self.radio_address):g}"
        if self.tx_gain_db is None and not settings.is_emulated(self.radio):
            raise ValueError(f"needs tx_gain_db: a real radio sends nothing without it. {advice}")
        low, high = self.driver.tx_gain_range_of(self.radio_address) or (-90, 90)
        if not low <= self.transmit_gain_db <= high:
            raise ValueError(
                f"has tx_gain_db = {self.tx_gain_db:g}, and such a {self.kind} takes {low:g} to {high:g}. {advice}"
            )
        if not self.driver.has_references and (
            self.rx_antenna or {self.clock_source, self.time_source} != {"internal"}
        ):
            raise ValueError(
                f"is a {self.driver.title}, which has no choice of clock_source, time_source or rx_antenna"
            )
        if self.rf_channel and not self.driver.has_rf_channels:
            raise ValueError(f"is a {self.driver.title}, which has no choice of rf_channel")
        for kind, other in DRIVERS.items():
            if given := [key for key in other.habits if getattr(self.habits, key) and key not in self.driver.habits]:
                raise ValueError(f"has habits.{given[0]}, which only an emulated {kind} can have")
        return self


def check_together(nodes: dict[str, Node], sample_rate_hz: int) -> None:
    """Raise ValueError unless these radios can hear each other at this rate."""
    for name, node in nodes.items():
        try:
            node.driver.check_rate(node.radio_address, sample_rate_hz)
        except ValueError as error:
            raise ValueError(f"the radio of {name}, {node.radio}, {error}") from None
        if node.frontend and abs(spur_hz := node.frontend.spur_hz or 0) >= sample_rate_hz / 2:
            raise ValueError(
                f"the spur of {name} lies outside the sampled band: frontend.spur_hz counts from the carrier, "
                f"so it must be within ±{sample_rate_hz / 2:g}, not {spur_hz:g}"
            )
    real = [name for name, node in nodes.items() if not settings.is_emulated(node.radio)]
    if real and (emulated := [name for name in nodes if name not in real]):
        raise ValueError(
            f"{real[0]} has a real radio and {emulated[0]} an emulated one, {nodes[emulated[0]].radio}: "
            "they cannot hear each other"
        )
