"""What the controller concludes from the levels that the nodes report: a weak link, or an end of one that has died."""

import json
import statistics
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from calibration.values import decibels
from testbed.cell import GNB
from testbed.errors import RunFailed
from testbed.health.faults import DEAF, JAMMED, NO_DOWNLINK, NO_SYNC, NO_UPLINK, SILENT, Fault
from testbed.health.levels.dead_links import NOTHING, LinkHistory, Reading, Spell
from testbed.health.levels.steps import redrawn_slots
from testbed.health.levels.weak_links import weakness
from testbed.nodes.reports import ABSENT, NO_BEACON, GnbReport, Measurement, UeReport
from testbed.scenario import Scenario

_HELD_EXCHANGES = 100  # at most, for a verdict
_SURE_EXCHANGES = 3  # one radio's failure may reach its links an exchange apart
_GIVE_UP_EXCHANGES = 200
_CHANCE_SINR_DB = 15.0  # up to this, a few pilots may match what a neighbour leaks into an empty band
_WARNINGS = {
    SILENT: "nothing arrives from {node} any more: its transmitter or transmit cable seems to have failed",
    DEAF: "nothing arrives at {node} any more: its receiver or receive cable seems to have failed",
    NO_DOWNLINK: "nothing arrives at {node} any more, and no other link shows which end has failed",
    NO_UPLINK: "nothing arrives from {node} any more, and no other link shows which end has failed",
}

Link = tuple[str, str]  # the sender, and the listener


@dataclass
class Judged:
    """An exchange's reports, and the faults that only the controller can see in them."""

    gnb: GnbReport
    ues: dict[str, UeReport]
    faults: dict[Link, Fault] = field(default_factory=dict)


@dataclass
class _Held:
    judged: Judged
    flawed: set[Link]  # if the next exchange finds such a link dead, it died in this one
    spells: dict[Link, Spell] = field(default_factory=dict)  # that it is in, or at the edge of


def _levels(gnb: GnbReport, ues: Mapping[str, UeReport]) -> dict[Link, float]:
    """The SNR of a resource element, as a ratio, on the links whose sender's radio did send."""
    levels = {(ue, GNB): snr for ue, snr in gnb.snrs.items() if ue in ues and not ues[ue].transmit_faults}
    return levels | {(GNB, ue): each.snrs[GNB] for ue, each in ues.items() if each.snrs and not gnb.transmit_faults}


def _ue_of(link: Link) -> str:
    return link[1] if link[0] == GNB else link[0]


class LinkWatch:
    """Give it start-up's reports with `start`, then `settle` it, and have it `judge` each measured exchange."""

    def __init__(self, scenario: Scenario, warn: Callable[[str], None]) -> None:
        self._scenario, self._trial, self._warn = scenario, scenario.trial(), warn
        logged = json.loads(scenario.model_dump_json())
        self._drop_slots = {ue: redrawn_slots(logged, ue) for ue in scenario.ue}
        self._starting: dict[Link, list[float]] = defaultdict(list)
        self.histories: dict[Link, LinkHistory] = {}
        self._held: deque[_Held] = deque()
        self._told: set[Fault] = set()  # the verdicts that stand

    def start(self, gnb: GnbReport, ues: Mapping[str, UeReport]) -> None:
        """Take the reports of an exchange before the first slot."""
        for link, snr in _levels(gnb, ues).items():
            self._starting[link].append(snr)

    def _starting_snrs(self, link: Link) -> list[float]:
        """Without the captures that a foreign packet fell into."""
        snrs = self._starting.get(link) or [0.0]
        return [snr for snr in snrs if snr <= 16 * max(statistics.median_low(snrs), NOTHING)]

    def weak_links(self, unheard: Collection[Link] = ()) -> list[str]:
        """A sentence for each link that has been weak so far, or is among the `unheard`, with the gain to set."""
        sentences = []
        for link in dict.fromkeys([*unheard, *self._starting]):
            snr = statistics.fmean(self._starting_snrs(link))
            if sentence := weakness(self._scenario, *link, decibels(snr) if snr > NOTHING else None, link in unheard):
                sentences.append(sentence)
        return sentences

    def settle(self) -> None:
        """The cell has started: warn of its weak links, and take their levels as the usual ones."""
        for ue, drop_slots in self._drop_slots.items():
            for link in ((GNB, ue), (ue, GNB)):
                self.histories[link] = LinkHistory(self._starting_snrs(link), drop_slots is not None)
        for sentence in self.weak_links():
            self._warn(sentence)

    def judge(self, gnb: GnbReport, ues: dict[str, UeReport]) -> list[Judged]:
        """Take a measured exchange. Returns the oldest ones, in order, for which no verdict is awaited any more."""
        self._give_up_on_a_silent_gnb()
        readings = self._readings(gnb, ues)
        held = _Held(Judged(gnb, ues), {link for link, each in readings.items() if each.heard and each.flawed})
        in_spells = {link for link, history in self.histories.items() if history.open_spell}
        for link in readings:
            self._follow(link, readings, held)
        for link, history in self.histories.items():
            if ABSENT in gnb.receive_faults + ues[_ue_of(link)].receive_faults:
                history.cut_short()
            if history.open_spell or link in in_spells:
                self._blame(link, readings)
        self._held.append(held)
        judged = []
        while self._held and self._is_decided(self._held[0], gnb.exchange):
            judged.append(self._release())
        self._tell_of_returns()
        return judged

    def finish(self) -> list[Judged]:
        """No more exchanges follow. Returns those that were held, with the verdicts so far."""
        for link, history in self.histories.items():
            if history.spell and not history.spell.closed:
                history.cut_short()
                history.spell.closed = True
                self._blame(link, {})
        return [self._release() for _ in range(len(self._held))]

    def _readings(self, gnb: GnbReport, ues: Mapping[str, UeReport]) -> dict[Link, Reading]:
        """Of the links on which neither radio had a fault."""
        slot, levels, readings = self._trial.exchange(gnb.exchange).slots[0], _levels(gnb, ues), {}
        for name, ue in ues.items():
            drop_slots = self._drop_slots[name]
            drop = slot // drop_slots if drop_slots else 0
            if (uplink := gnb.uplinks.get(name)) and not (ue.transmit_faults or gnb.receive_faults):
                heard, snr = self._uplink((name, GNB), uplink, levels.get((name, GNB)))
                readings[name, GNB] = Reading(gnb.exchange, drop, heard, snr, uplink.score.block_errors > 0)
            if gnb.downlinks and not gnb.transmit_faults and ue.receive_faults in ((), (NO_BEACON,)):
                flawed = any(each.score.block_errors for slot in ue.downlinks for each in slot.values())
                readings[GNB, name] = Reading(gnb.exchange, drop, not ue.receive_faults, ue.snrs.get(GNB), flawed)
        return readings

    def _uplink(self, link: Link, uplink: Measurement, snr: float | None) -> tuple[bool, float | None]:
        """Whether it was heard, and its level. Without a beacon, a burst is less certain than a downlink's."""
        history, sinr_db = self.histories[link], uplink.sinr_db
        if sinr_db is None or sinr_db > _CHANCE_SINR_DB or uplink.score.good_bits:
            return sinr_db is not None, snr
        if snr is None:
            return uplink.detected and not history.open_spell, None
        if not history.is_faint(snr):
            return uplink.detected, snr
        own_share = 1 / (1 + 10 ** (-sinr_db / 10))  # of the power in its band; the rest may be a neighbour's
        return False, min(snr, own_share * (1 + snr))

    def _follow(self, link: Link, readings: Mapping[Link, Reading], held: _Held) -> None:
        history, reading, judged = self.histories[link], readings[link], held.judged
        if not reading.heard:
            if history.is_unchanged(reading.snr):
                judged.faults[link] = link[1], NO_SYNC
            elif link[0] == GNB and judged.ues[link[1]].interfered:
                judged.faults[link] = link[1], JAMMED
        before, back = history.open_spell, readings.get(link[::-1])
        if before and back:  # not in its first exchange, in the midst of which a cable may have come off
            before.way_back_works |= self.histories[link[::-1]].works(back)
        history.add(reading)
        if spell := history.open_spell:
            held.spells[link] = spell
            if before is None and self._held and link in self._held[-1].flawed:
                self._held[-1].spells.setdefault(link, spell)
        elif before and reading.flawed:
            held.spells[link] = before

    def _siblings(self, link: Link) -> list[Link]:
        """The other UEs' links in the same direction."""
        return [other for other in self.histories if other != link and (other[0] == GNB) == (link[0] == GNB)]

    def _blame(self, link: Link, readings: Mapping[Link, Reading]) -> None:
        """The UE's end if the gNB's still serves another UE, and the gNB's if another UE's link died with this one."""
        history, siblings, downlink = self.histories[link], self._siblings(link), link[0] == GNB
        if (spell := history.spell) is None or not spell.readings:
            return
        if link in readings and not spell.closed and history.is_faint(readings[link].snr):
            spell.others_heard += any(readings[other].heard for other in siblings if other in readings)
        together = [each for other in siblings if (each := self._spell_beside(other, spell))]
        if spell.others_heard >= _SURE_EXCHANGES or not history.is_faint(spell.snr):
            together = []
        spell.dead |= any(each.dead for each in together)
        if not spell.dead:
            return
        if together:
            spell.verdict = GNB, SILENT if downlink else DEAF
        elif spell.others_heard >= _SURE_EXCHANGES or (spell.closed and spell.others_heard and not spell.verdict):
            spell.verdict = _ue_of(link), DEAF if downlink else SILENT

    def _spell_beside(self, link: Link, spell: Spell) -> Spell | None:
        """This link's spell, if it fell faint with that one and has lasted."""
        history = self.histories[link]
        if (own := history.spell) is None or not own.readings or not own.began_with(spell):
            return None
        lasted = own.exchanges >= _SURE_EXCHANGES or (spell.closed and own.exchanges >= spell.exchanges)
        return own if lasted and (own.dead or history.is_faint(own.snr)) else None

    def _is_decided(self, held: _Held, newest: int) -> bool:
        if held.flawed and held.judged.gnb.exchange == newest:
            return False
        for link, spell in held.spells.items():
            known = spell.verdict or (spell.dead and not self._siblings(link))
            if not (known or spell.closed or newest - spell.first >= _HELD_EXCHANGES):
                return False
        return True

    def _release(self) -> Judged:
        held = self._held.popleft()
        for link, spell in held.spells.items():
            if spell.dead:
                spell.verdict = spell.verdict or (_ue_of(link), NO_DOWNLINK if link[0] == GNB else NO_UPLINK)
                node, word = held.judged.faults[link] = spell.verdict
                if spell.verdict not in self._told:
                    self._told.add(spell.verdict)
                    self._warn(_WARNINGS[word].format(node=node) + ", and those slots count as missed")
        return held.judged

    def _tell_of_returns(self) -> None:
        spells = [each.open_spell for each in self.histories.values()]
        spells += [spell for held in self._held for spell in held.spells.values()]
        standing = {spell.verdict for spell in spells if spell}
        for node, word in sorted(self._told - standing):
            self._told.remove((node, word))
            own = [each for link, each in self.histories.items() if link[word in (DEAF, NO_DOWNLINK)] == node]
            if not all(each.open_spell for each in own):  # or else the verdict has passed to the other end
                self._warn(f"{node} hears again" if word in (DEAF, NO_DOWNLINK) else f"{node} is heard again")

    def _give_up_on_a_silent_gnb(self) -> None:
        spells = [each.open_spell for link, each in self.histories.items() if link[0] == GNB]
        if all(spell and spell.verdict == (GNB, SILENT) and spell.exchanges >= _GIVE_UP_EXCHANGES for spell in spells):
            self._held.clear()  # the ledger's caller never gets the slots before them
            raise RunFailed(f"nothing has arrived from {GNB} for {_GIVE_UP_EXCHANGES} exchanges: check its transmitter")
