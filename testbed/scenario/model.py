"""A scenario's keys, defaults and limits. `docs/scenarios.md` describes each."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, StrictBool, model_validator

from radios.emulator.config import AWGN
from radios.settings import LOOPBACK, Settings, is_emulated
from testbed.cell import EMULATOR, GNB, LDPC, LONGEST_DELAY_S, UeConfig
from testbed.phy.coding import mcs
from testbed.phy.coding.codes import CODES
from testbed.phy.qam import BITS_PER_SYMBOL
from testbed.scenario import rules
from testbed.scenario.carrier import Band, Carrier, place
from testbed.scenario.interferer import Interferer
from testbed.scenario.radios import Frontend, Habits, Node, Times, check_together
from testbed.scenario.table import Table
from testbed.scenario.thresholds import Thresholds
from testbed.scenario.traffic import IP, Address, Network, Traffic, check_traffic, count_on
from testbed.scenario.values import (
    between,
    c_rnti,
    index_or_auto,
    margins,
    model_weights,
    nanoseconds,
    one_of,
    scheme_list,
    word,
)
from testbed.trial import Schedule as ScheduleConfig
from testbed.trial import Trial

_FIRST_RNTI = 0x4601  # of a standard cell, as srsRAN's
_LIGHT_KMH = 299_792_458 * 3.6
_REAL_BLOCKS = 20
_LEAST_BLOCKS = 4
_LOOP_MEMORY_SLOTS = 200
_SETTLED_SLOTS = 50  # on a still channel, the loop forgets well within so many

Port = Annotated[int, between(1, 65_535, whole=True)] | None  # for nodes on other hosts; by default any free one


class Gnb(Node):
    csi: Annotated[str, word(["uplink", "feedback", "genie"])] = "uplink"
    receiver: Annotated[str, word(["none", "fixed", "alg2"])] = "none"
    prediction: StrictBool = False
    channel_filter: StrictBool = False
    address: Address = "10.45.0.1"
    control_port: Port = None

    @model_validator(mode="after")
    def _has_uplinks_to_predict_from(self) -> Self:
        if self.prediction and self.csi != "uplink":
            raise ValueError(f'has prediction, which works on uplinks, so csi must be "uplink", not "{self.csi}"')
        return self


class Wifi(Table):
    at_s: Times = ()
    packet_s: Annotated[float, between(1e-6, 1)] = 2e-3
    power_db: Annotated[float, between(-30, 120)] | None = 60.0
    duty: Annotated[float, between(0, 1)] = 0.0
    power_dbm: Annotated[float, between(-130, 20)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _has_one_level(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        if table.get("power_dbm") is None:
            return {key: value for key, value in table.items() if (key, value) != ("power_db", None)}
        if table.get("power_db") is not None:
            raise ValueError("takes power_db or power_dbm, and not both")
        return table | {"power_db": None}

    @model_validator(mode="after")
    def _has_packets(self) -> Self:
        if not {"at_s", "duty"} & self.model_fields_set:
            raise ValueError("needs at_s or duty, to say when its packets come")
        return self


class Emulator(Table):
    drop_slots: Annotated[int, between(1, 10**9, whole=True)] = 1
    unit_power: StrictBool = False
    interferer: Interferer | None = None
    wifi: Wifi | None = None
    clock: Annotated[str, word(["virtual", "running"])] = "virtual"
    slowdown: Annotated[float, between(1, 1000)] = 1.0
    age_s: Annotated[float, between(0, 1e6)] = 0.0
    port: Port = None

    @model_validator(mode="after")
    def _slows_a_running_clock(self) -> Self:
        if self.slowdown != 1 and self.clock != "running":
            raise ValueError('has a slowdown, which needs clock = "running"')
        return self


class Schedule(Table):
    slots_per_exchange: Annotated[int, between(1, 100, whole=True)] = 1
    period_slots: Annotated[int, between(1, 400, whole=True)] | None = None


class Windowing(Table):
    ramp: Annotated[str, word(["optimised", "raised-cosine"])] = "optimised"
    timing_margin: Annotated[float, between(0, 0.5)] = 0.25
    receiver_margins: Annotated[tuple[float, ...], BeforeValidator(margins)] = ()
    fixed_transmit: Annotated[float, between(0, 1)] = 0.5
    fixed_receive: Annotated[float, between(0, 1)] = 0.5


class Channel(Table):
    model: Annotated[dict[str, float], BeforeValidator(model_weights)]
    snr_db: Annotated[float, between(-50, 100)] | None = None
    loss_db: Annotated[float, between(0, 200)] | None = None
    delay_spread_ns: Annotated[float, nanoseconds(2000)] = 0.0
    speed_kmh: Annotated[float, between(0, 1000)] | None = 0.0
    doppler_hz: Annotated[float, between(0, 10_000)] | None = None
    propagation_delay_ns: Annotated[float, nanoseconds(round(LONGEST_DELAY_S * 1e9))] = 0.0
    reciprocal: StrictBool = True

    @property
    def fades(self) -> bool:
        return set(self.model) != {AWGN}

    def doppler_at(self, carrier_hz: float) -> float:
        """The greatest Doppler shift in Hz, whichever key gives it."""
        return self.doppler_hz or carrier_hz * (self.speed_kmh or 0.0) / _LIGHT_KMH

    @model_validator(mode="before")
    @classmethod
    def _moves_by_one_key(cls, table: Any) -> Any:
        if not isinstance(table, dict) or table.get("doppler_hz") is None:
            return table
        if table.get("speed_kmh") is not None:
            raise ValueError("takes speed_kmh or doppler_hz, and not both")
        return table | {"speed_kmh": None}

    @model_validator(mode="after")
    def _spread_is_stated(self) -> Self:
        if self.fades and "delay_spread_ns" not in self.model_fields_set:
            raise ValueError("needs delay_spread_ns for a TDL model")
        return self

    @model_validator(mode="after")
    def _has_one_level(self) -> Self:
        if (self.snr_db is None) == (self.loss_db is None):
            raise ValueError("needs snr_db or loss_db" + ", and not both" * (self.snr_db is not None))
        return self


class Ue(Band, Node):
    rnti: Annotated[int, BeforeValidator(c_rnti)] | None = None
    modulation: Annotated[str, word(BITS_PER_SYMBOL)] | None = None
    code: Annotated[str, word([*CODES, LDPC])]
    mcs: Annotated[int | str, BeforeValidator(index_or_auto)] | None = None
    mcs_table: Annotated[int, one_of((1, 2))] = 2
    power_db: Annotated[float, between(-40, 40)] = 0.0
    max_power_db: Annotated[float, between(0, 40)] | None = None
    bler_target: Annotated[float, between(0.001, 0.9)] = 0.1
    uplink_offset_samples: Annotated[int, between(-(10**6), 10**6, whole=True)] = 0
    channel: Channel | None = None

    @model_validator(mode="after")
    def _has_air(self) -> Self:
        if self.channel is None and is_emulated(self.radio):
            raise ValueError("needs a channel table, since its radio is emulated")
        return self

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.max_power_db is not None and self.power_db > self.max_power_db:
            raise ValueError(f"has power_db = {self.power_db:g}, so max_power_db must be at least that")
        return self

    @model_validator(mode="after")
    def _has_a_format(self) -> Self:
        if self.code != LDPC and self.mcs is not None:
            raise ValueError(f'has an mcs, which needs code = "{LDPC}", not "{self.code}"')
        if self.code != LDPC and self.modulation is None:
            raise ValueError(f'needs a modulation: with code = "{self.code}", no mcs sets it')
        if isinstance(self.mcs, int) and self.mcs > (last := len(mcs.table(self.mcs_table)) - 1):
            raise ValueError(f"has mcs = {self.mcs}, and mcs_table {self.mcs_table} ends at {last}")
        return self


class Scenario(Table):
    slots: Annotated[int, between(1, 10**9, whole=True)] = 200
    seed: Annotated[int, between(0, 2**63 - 1, whole=True)] = 1
    schemes: Annotated[tuple[str, ...], BeforeValidator(scheme_list)] = (
        "none/none",
        "alg1/none",
        "none/alg2",
        "alg1/alg2",
    )
    snapshots: Annotated[int, between(0, 10**9, whole=True)] = 4
    carrier: Carrier
    gnb: Gnb = Gnb()
    emulator: Emulator = Emulator()
    schedule: Schedule = Schedule()
    traffic: Traffic = Traffic()
    windowing: Windowing = Windowing()
    thresholds: Thresholds | None = None
    ue: dict[str, Ue]

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        rules.check_count(len(self.ue))
        rules.check(self.trial())
        check_traffic(self.trial())
        check_together(self.nodes, self.carrier.sample_rate_hz)
        if self.thresholds:
            rules.check_known("thresholds.schemes", self.thresholds.schemes, self.schemes)
            rules.check_known("thresholds.ues", self.thresholds.ues, self.ue)
        if self.emulator.interferer:
            rules.check_known("emulator.interferer.nodes", self.emulator.interferer.nodes, self.nodes)
        if self.trial().needs_truth and not self.emulated:
            raise ValueError(
                "only the emulator knows the true channel, which gnb.csi = genie and the optimum schemes need"
            )
        if self.emulator.unit_power and self.emulated and not self.ideal:
            raise ValueError("emulator.unit_power needs ideal radios: loopback, without front ends")
        if self.emulated and self.ideal:
            self._refuse_what_needs_clocks()
        return self

    def _refuse_what_needs_clocks(self) -> None:
        asked = {'emulator.clock = "running"': self.emulator.clock == "running", "emulator.wifi": self.emulator.wifi}
        asked |= {f"the habits of {name}": node.habits != Habits() for name, node in self.nodes.items()}
        if key := next((key for key, given in asked.items() if given), None):
            raise ValueError(f"{key} needs radios with clocks of their own: emulated devices, or front ends")

    @property
    def nodes(self) -> dict[str, Node]:
        return {GNB: self.gnb, **self.ue}

    @property
    def networks(self) -> dict[str, Network]:
        """By node. There are none without IP traffic."""
        addresses = count_on(self.gnb.address, list(self.ue)) if self.traffic.source == IP else {}
        return {name: Network(self.nodes[name].tun, each, self.nodes[name].netns) for name, each in addresses.items()}

    @property
    def processes(self) -> list[str]:
        return [EMULATOR] * self.emulated + list(self.nodes)

    @property
    def emulated(self) -> bool:
        return is_emulated(self.gnb.radio)

    @property
    def ideal(self) -> bool:
        """Loopback radios without front ends or a link budget share one clock, and need no beacon and no gain."""
        budgeted = any(ue.channel and ue.channel.loss_db is not None for ue in self.ue.values())
        return not budgeted and all(node.radio == LOOPBACK and node.frontend is None for node in self.nodes.values())

    @property
    def phased(self) -> bool:
        return not all(node.driver.has_timestamps for node in self.nodes.values())

    @property
    def block_slots(self) -> int:
        """How many slots in a row are not independent of each other."""
        trial, shared = self.trial(), self.schedule.slots_per_exchange  # these share one estimate of the channels
        # Where the channel changes quickly, link adaptation's offset carries one slot's luck far into later ones.
        remembered = min(self.slots // _LEAST_BLOCKS, _LOOP_MEMORY_SLOTS) if trial.adapts else 1
        if not self.emulated:  # a real channel is never redrawn, so long blocks are the best there is
            return max(max(self.slots // _REAL_BLOCKS, remembered) // shared, 1) * shared
        fading = [ue.channel for ue in self.ue.values() if ue.channel and ue.channel.fades]
        drop_slots = shared * (trial.rounds_per_drop if fading else 1)
        if drop_slots >= _SETTLED_SLOTS and not any(channel.speed_kmh or channel.doppler_hz for channel in fading):
            return drop_slots
        return max(remembered // drop_slots, 1) * drop_slots

    def with_own_clocks(self) -> Self:
        """Calibration needs radios that have front ends, if only faultless ones."""
        if not self.ideal:
            return self
        return self.model_copy(update={"gnb": self.gnb.model_copy(update={"frontend": Frontend()})})

    def settings(self, name: str) -> Settings:
        node = self.nodes[name]
        return Settings(
            radio=node.radio,
            frequency_hz=self.carrier.frequency_hz,
            sample_rate_hz=self.carrier.sample_rate_hz,
            tx_gain_db=node.transmit_gain_db,
            rx_gain_db=node.rx_gain_db,
            serial=node.serial,
            clock_source=node.clock_source,
            time_source=node.time_source,
            rx_antenna=node.rx_antenna,
            tx_lead_in_us=node.tx_lead_in_us,
            rf_channel=node.rf_channel,
        )

    def trial(self) -> Trial:
        """What the nodes are told."""
        common_grid, allocations = place(self.carrier, self.ue)
        first_rnti = _FIRST_RNTI if common_grid else 1
        ues = tuple(
            UeConfig(
                name,
                ue.spacing_hz,
                allocations[name],
                ue.modulation,
                ue.code,
                ue.power_db,
                ue.uplink_offset_samples,
                ue.mcs if isinstance(ue.mcs, int) else None,
                ue.mcs_table,
                ue.bler_target,
                ue.rnti or first_rnti + index,
                ue.max_power_db,
            )
            for index, (name, ue) in enumerate(self.ue.items())
        )
        schedule = ScheduleConfig(
            "ideal" if self.ideal else "phased" if self.phased else "timed",
            self.schedule.slots_per_exchange,
            self.schedule.period_slots,
            1e-6 * max(node.tx_lead_in_us for node in self.nodes.values()),
            self.emulator.drop_slots if self.emulated else None,
        )
        return Trial(
            frequency_hz=self.carrier.frequency_hz,
            sample_rate_hz=self.carrier.sample_rate_hz,
            slot_format=self.carrier.slot_format,
            ues=ues,
            cell_id=self.carrier.cell_id,
            common_grid=common_grid,
            filtered=self.gnb.channel_filter,
            schemes=self.schemes,
            csi=self.gnb.csi,
            ramp=self.windowing.ramp,
            timing_margin=self.windowing.timing_margin,
            fixed_transmit=self.windowing.fixed_transmit,
            fixed_receive=self.windowing.fixed_receive,
            uplink_receiver=self.gnb.receiver,
            snapshots=self.snapshots,
            slots=self.slots,
            seed=self.seed,
            schedule=schedule,
            prediction=self.gnb.prediction,
            receiver_margins=self.windowing.receiver_margins,
            harq_transmissions=self.traffic.transmissions,
            ue_addresses=tuple(each.address for name, each in self.networks.items() if name != GNB),
        )


Table.places = {
    "at the top, before any [table]": Scenario,
    "in [carrier]": Carrier,
    "in [gnb]": Gnb,
    "in [emulator]": Emulator,
    "in [emulator.interferer]": Interferer,
    "in [emulator.wifi]": Wifi,
    "in [schedule]": Schedule,
    "in [traffic]": Traffic,
    "in [windowing]": Windowing,
    "in [thresholds]": Thresholds,
    "in [ue.NAME]": Ue,
    "in [ue.NAME.channel]": Channel,
    "in [gnb.frontend] or [ue.NAME.frontend]": Frontend,
    "in [gnb.habits] or [ue.NAME.habits]": Habits,
}
