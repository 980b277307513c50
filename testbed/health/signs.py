"""Boils a run's slots down to a few signs, as they come."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from testbed.cell import GNB
from testbed.health.causes import cause_of
from testbed.health.evidence import INTERFERED, SPUR, Sign
from testbed.health.faults import JAMMED, NO_SYNC, Fault, blamed
from testbed.health.levels.steps import StepFinder
from testbed.nodes.reports import ABSENT, NO_BEACON, TORN

_MOST_SPELLS = 200  # of one fault at one node; the last then grows
_MOST_SPURS = 16  # at one node
_SAME_SPUR_HZ = 30e3
_MIMICKED = ("clipped", TORN, NO_SYNC)  # faults that a foreign signal in the same capture explains
_LOOK_EVERY = 20  # slots, for steps


@dataclass(frozen=True)
class Reception:
    """What health needs of a row of the log."""

    ue: str
    uplink: bool
    fault: str | None  # None for outage, which is the channel's doing
    rise_db: float | None = None
    sinr_db: float | None = None
    interfered: bool = False
    foreign_share: float | None = None

    @property
    def listener(self) -> str:
        return GNB if self.uplink else self.ue


def _faults(reception: Reception) -> list[Fault]:
    """Without those that only follow from another."""
    faults = [fault for fault in blamed(reception.fault) if fault[1] != NO_BEACON] if reception.fault else []
    if (GNB, ABSENT) in faults:
        return [fault for fault in faults if fault != (reception.ue, ABSENT)]
    if reception.interfered:
        mimicked = [(reception.listener, word) for word in _MIMICKED]
        return [(fault[0], JAMMED) if fault in mimicked else fault for fault in faults]
    return faults


class SignCollector:
    """Give it each slot in order, and `finish` it. Its `signs` are by a number that each keeps."""

    def __init__(self, scenario: dict[str, Any]) -> None:
        """`scenario` is as it is logged."""
        self.signs: dict[int, Sign] = {}
        self._changed: set[int] = set()
        self._next_number = 0
        self._slots_per_exchange = scenario.get("schedule", {}).get("slots_per_exchange", 1)
        self._numbers: dict[tuple[str, str], list[int]] = defaultdict(list)  # by kind and node
        self._foreign: dict[str, float] = defaultdict(float)  # by node: the shares of its judged captures, summed
        self._judged: Counter[str] = Counter()
        self._steps, self._step_numbers = StepFinder(scenario), list[int]()

    def add(self, slot: int, receptions: Iterable[Reception], spurs_hz: Mapping[str, Sequence[float]]) -> None:
        """`spurs_hz` are by node."""
        faults: dict[tuple[str, str], str] = {}  # a slot counts once for a node and a cause
        interfered = set()
        for each in receptions:
            for node, word in _faults(each):
                faults.setdefault((node, cause_of(word)), word)
            if each.foreign_share is not None:
                self._foreign[each.listener] += each.foreign_share
                self._judged[each.listener] += 1
            if each.interfered:
                interfered.add(each.listener)
            elif each.rise_db is not None and not each.fault and slot % self._slots_per_exchange == 0:
                self._steps.add(slot, each.ue, each.uplink, each.rise_db, each.sinr_db)
        for (node, _), word in faults.items():
            self._add_fault(slot, node, word)
        for node in sorted(interfered):
            self._extend(INTERFERED, node, slot, next(iter(self._numbers[INTERFERED, node]), None))
        for node, frequencies_hz in spurs_hz.items():
            for frequency_hz in frequencies_hz:
                self._add_spur(slot, node, frequency_hz)
        self._update_duties()
        if slot % (_LOOK_EVERY * self._slots_per_exchange) == 0:
            self._update_steps()

    def finish(self) -> None:
        """No more slots follow."""
        self._update_steps()

    def take_changes(self) -> dict[int, Sign | None]:
        """The signs that have changed since the last call. None stands for one that later slots have refuted."""
        changed, self._changed = self._changed, set()
        return {number: self.signs.get(number) for number in changed}

    def _put(self, sign: Sign, number: int | None = None) -> int:
        if number is None:
            number, self._next_number = self._next_number, self._next_number + 1
        if self.signs.get(number) != sign:
            self.signs[number] = sign
            self._changed.add(number)
        return number

    def _extend(self, kind: str, node: str, slot: int, number: int | None, value: float | None = None) -> None:
        """Count this slot toward the sign with this number, or toward a new one."""
        if number is None:
            self._numbers[kind, node].append(self._put(Sign(kind, node, slot, slot, 1, value)))
        elif (sign := self.signs[number]).last_slot < slot:
            self._put(replace(sign, last_slot=slot, slots=sign.slots + 1), number)

    def _add_fault(self, slot: int, node: str, word: str) -> None:
        spells = self._numbers[word, node]
        goes_on = spells and slot - self.signs[spells[-1]].last_slot <= self._slots_per_exchange
        self._extend(word, node, slot, spells[-1] if goes_on or len(spells) == _MOST_SPELLS else None)

    def _add_spur(self, slot: int, node: str, frequency_hz: float) -> None:
        known = self._numbers[SPUR, node]
        same = [number for number in known if abs((self.signs[number].value or 0) - frequency_hz) < _SAME_SPUR_HZ]
        if same or len(known) < _MOST_SPURS:
            self._extend(SPUR, node, slot, same[0] if same else None, frequency_hz)

    def _update_duties(self) -> None:
        for node, judged in self._judged.items():
            for number in self._numbers[INTERFERED, node]:
                self._put(replace(self.signs[number], value=self._foreign[node] / judged), number)

    def _update_steps(self) -> None:
        steps, known = self._steps.steps(), self._step_numbers
        for number in known[len(steps) :]:
            del self.signs[number]
            self._changed.add(number)
        self._step_numbers = [self._put(step, known[n] if n < len(known) else None) for n, step in enumerate(steps)]
