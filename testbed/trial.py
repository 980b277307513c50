"""What is measured in a cell: which schemes, in which slots, and in which order.

An *exchange* is one uplink and the downlink slots that follow it. A *turn* is a transmitter, whose burst all its
receivers share, or a whole scheme that needs a burst of its own. A *round* is one exchange for each turn, all with
the same slots. The scheme `alone` has a turn for each UE, `alone/NAME`, in which the gNB sends to that UE only.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from testbed.cell import Cell, UeConfig
from testbed.phy.frame import LinkFormat
from testbed.schemes import ALONE, transmitter, transmitter_of

STARTING_TURN = "none/starting"  # of the exchanges before the first slot; no scheme hears or learns from them
FIRST_STARTING_EXCHANGE = -1000
_SETTLED_SLOT = 19  # by then link adaptation has left its lowest MCS, and receivers have learned
_ROOMY_LEAD_IN_S = 150e-6  # fits between an uplink and the next slot's beacon
_FIRST_PROBED_SLOTS = 100  # in all of which the costlier figures of the transmitter are measured
_PROBE_EVERY = 7  # slots after those
_LIVE_SLOTS = 10  # between the live page's pictures


@dataclass(frozen=True)
class Exchange:
    """One uplink from all UEs, and the downlink slots that follow it."""

    number: int  # negative while the cell starts
    turn: str
    slots: range  # of its downlink. Its uplink counts toward the first.

    @property
    def starting(self) -> bool:
        """It belongs to start-up, and counts for nothing."""
        return self.number < 0


@dataclass(frozen=True)
class Schedule:
    """How exchanges follow each other. Ideal radios run the timed schedule too, on the one clock that they share."""

    radios: Literal["ideal", "timed", "phased"] = "ideal"
    slots_per_exchange: int = 1
    period_slots: int | None = None  # from one uplink to the next; None follows the host
    lead_in_s: float = 0.0  # the longest of any radio, during which it cannot receive
    drop_slots: int | None = None  # if there is an emulator, which must be told when a drop begins


@dataclass(frozen=True)
class Trial(Cell):
    """All that a node is told of a scenario."""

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
    schedule: Schedule
    prediction: bool = False
    receiver_margins: tuple[float, ...] = ()
    harq_transmissions: int = 1  # of one block, at most
    ue_addresses: tuple[str, ...] = ()  # with IP traffic
    live: bool = False  # nodes report pictures now and then
    clips: bool = False  # nodes report their radios' samples

    @property
    def carries_ip(self) -> bool:
        return bool(self.ue_addresses)

    @property
    def has_bearers(self) -> bool:
        """What a slot carries depends on earlier ones: see `mac.bearer`."""
        return self.carries_ip or self.harq_transmissions > 1

    @property
    def hears_back(self) -> bool:
        """What the gNB sends depends on what the UEs decoded, so each scheme needs bursts of its own."""
        return self.adapts or self.has_bearers

    def turn_of(self, scheme: str, ue: str | None = None) -> str:
        """The turn in which this UE, or else the first, is served under this scheme."""
        if scheme == ALONE:
            return f"{ALONE}/{ue or self.ues[0].name}"
        return scheme if self.hears_back or transmitter(scheme).follows_receiver else transmitter_of(scheme)

    @cached_property
    def turns(self) -> tuple[str, ...]:
        """The names of a round's exchanges, in their order."""
        return tuple(dict.fromkeys(self.turn_of(scheme, ue.name) for scheme in self.schemes for ue in self.ues))

    def schemes_of(self, turn: str) -> list[str]:
        """Those that receive this turn's burst."""
        if transmitter_of(turn) == ALONE:
            return [ALONE]
        return [scheme for scheme in self.schemes if self.turn_of(scheme) == turn]

    def serves(self, turn: str, ue: str) -> bool:
        """This turn's burst has something for that UE."""
        return transmitter_of(turn) != ALONE or turn == self.turn_of(ALONE, ue)

    @cached_property
    def exchanges(self) -> int:
        """How many are measured."""
        return -(-self.slots // self.schedule.slots_per_exchange) * len(self.turns)

    def exchange(self, number: int) -> Exchange:
        """The turn and the slots of the exchange with this number."""
        if number < 0:
            slot = number - FIRST_STARTING_EXCHANGE
            return Exchange(number, STARTING_TURN, range(slot, slot + 1))
        (done, index), count = divmod(number, len(self.turns)), self.schedule.slots_per_exchange
        return Exchange(number, self.turns[index], range(done * count, min((done + 1) * count, self.slots)))

    def opens_round(self, number: int) -> bool:
        """This exchange is measured, and is its round's first."""
        return number >= 0 and number % len(self.turns) == 0

    @cached_property
    def rounds_per_drop(self) -> int:
        """The slots of one exchange share a drop, so `drop_slots` is rounded up."""
        return -(-(self.schedule.drop_slots or 1) // self.schedule.slots_per_exchange)

    def drop_opened_by(self, number: int) -> int | None:
        """The drop that the emulator must begin with this exchange. Ideal air counts its drops itself."""
        drop, within = divmod(number, self.rounds_per_drop * len(self.turns))
        told = self.schedule.drop_slots and self.schedule.radios != "ideal"
        return drop if told and number >= 0 and not within else None

    def pictured(self, slot: int) -> bool:
        """Its windows and spectra are reported."""
        return slot < self.snapshots or self.settled(slot) or self.shown(slot)

    def settled(self, slot: int) -> bool:
        """The one slot whose constellations the report shows."""
        return self.snapshots > 0 and slot == min(_SETTLED_SLOT, self.slots - 1)

    def probed(self, slot: int) -> bool:
        """The transmitter's EVM is measured in it, and its emission as the UEs hear it."""
        return slot < _FIRST_PROBED_SLOTS or slot % _PROBE_EVERY == 0

    def shown(self, slot: int) -> bool:
        """On the live page."""
        return self.live and slot % _LIVE_SLOTS == 0

    def downlink(self, ue: UeConfig, turn: str = "none", adapted_mcs: int | None = None) -> LinkFormat:
        """The format of a UE's downlink slot in this turn."""
        row = ue.mcs_table, (adapted_mcs if ue.adapts else ue.mcs) or 0
        return self.link(ue, row, uplink=False, extended=transmitter(turn).extended)

    def adapted_uplink(self, ue: UeConfig, mcs: int | None) -> LinkFormat:
        """The format of a UE's uplink at this MCS, or its usual one if there is none or no block of it fits."""
        link = None if mcs is None else self.link(ue, (ue.mcs_table, mcs), uplink=True)
        return link if link and link.code else self.uplink(ue)

    def downlink_samples(self, turn: str) -> int:
        """The length of one slot's downlink symbols."""
        return self.downlink(self.ues[0], turn).layout.samples

    def overhang(self, turn: str) -> int:
        """Samples by which a burst starts before the downlink, and ends after it."""
        ringing = 0 if self.filter_taps is None else len(self.filter_taps) // 2
        return self._scheme_overhang(turn) + ringing

    def _scheme_overhang(self, turn: str) -> int:
        return int(self.frame.reference.fft_size * transmitter(turn).overhang_symbols)

    @cached_property
    def stride_samples(self) -> int:
        """From one downlink slot of an exchange to the next: a slot, or two if some downlink outgrows its share."""
        standard = all(not (transmitter(turn).extended or self._scheme_overhang(turn)) for turn in self.turns)
        return self.frame.slot_samples * (1 if standard else 2)

    def span_samples(self, exchange: Exchange) -> int:
        """From the start of an exchange's first downlink slot to the end of its last one's symbols."""
        return (len(exchange.slots) - 1) * self.stride_samples + self.downlink_samples(exchange.turn)

    @cached_property
    def ideal_period_samples(self) -> int:
        """From one round to the next, in the channel's time on ideal radios."""
        least = self.schedule.slots_per_exchange * self.stride_samples
        return max(least, (self.schedule.period_slots or 0) * self.frame.slot_samples)

    @property
    def least_period_slots(self) -> int:
        """That an exchange fits in. With own clocks the uplink and the beacon take a slot each, as long lead-ins do."""
        downlink = self.schedule.slots_per_exchange * self.stride_samples // self.frame.slot_samples
        if self.schedule.radios == "ideal":
            return downlink
        return downlink + 2 + 2 * math.ceil(max(self.schedule.lead_in_s - _ROOMY_LEAD_IN_S, 0) / 0.5e-3)

    @cached_property
    def ideal_turn_samples(self) -> int:
        """From one turn to the next on ideal radios. In a standard cell it is whole frames, so they share numbers."""
        unit = self.frame.reference.slots_per_frame * self.frame.slot_samples if self.common_grid else 1
        return -(-self.ideal_period_samples // unit) * unit

    def ideal_start_sample(self, number: int) -> int:
        """The start of the slot that ends with this exchange's uplink, on ideal radios."""
        done = number // len(self.turns)
        return done * self.ideal_period_samples + (number - done) * self.ideal_turn_samples

    def air_slot(self, slot: int, sample: int | None) -> int:
        """The number that a measured slot's DM-RS and phase term go by, if it is on the air at this time.

        In a standard cell it is the slot's place in the frame on the gNB's clock. A loop has no time, so it has the
        number that it would have if all measured slots followed each other.
        """
        if not self.common_grid:
            return slot
        if sample is None or self.schedule.radios == "phased":
            sample = slot * self.stride_samples
        return sample // self.frame.slot_samples % self.frame.reference.slots_per_frame

    def repeated_samples(self, exchange: Exchange) -> int:
        """For how long, up to this exchange, ideal air has played a round again for another turn."""
        repeats = exchange.number - exchange.number // len(self.turns)
        return repeats * self.ideal_turn_samples if self.schedule.radios == "ideal" else 0

    @cached_property
    def needs_truth(self) -> bool:
        """Some turn needs the emulator's true channels."""
        return any(map(self.is_genie, self.turns))

    def is_genie(self, turn: str) -> bool:
        """The gNB is given the true channels for it."""
        return turn != STARTING_TURN and (self.csi == "genie" or transmitter(turn).genie)

    @property
    def needs_feedback(self) -> bool:
        """The gNB goes by what the UEs tell it of each downlink."""
        return self.hears_back or self.csi == "feedback"

    def payload_key(self, ue: UeConfig, uplink: bool) -> str:
        """What both ends draw a link's seeded bits from."""
        return f"{self.seed} {ue.name} {'uplink' if uplink else 'downlink'}"
