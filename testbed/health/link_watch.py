"""What the controller concludes from the levels that the nodes report: a weak link, or a transmitter that has died."""

import statistics
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from calibration.values import decibels
from testbed.cell import GNB
from testbed.errors import RunFailed
from testbed.health.faults import SILENT
from testbed.health.weak_links import weakness
from testbed.nodes.reports import GnbReport, UeReport
from testbed.scenario import Scenario

_NOTHING = 0.5  # an SNR that pure noise does not reach
_NO_FADE_DB = 22.0  # flat Rayleigh fading is this deep in 0.6 % of drops, and then mostly in both directions
_ALIVE_DB = 15.0  # at most this far under its usual level, a link is not in a deep fade
_NO_FADE_EXCHANGES = 100
_GIVE_UP_EXCHANGES = 200

Link = tuple[str, str]  # the sender, and the listener
Levels = Mapping[Link, float]  # the SNR of a resource element, as a ratio


def _levels(gnb: GnbReport, ues: Mapping[str, UeReport]) -> Levels:
    """Of the links whose sender's radio did send."""
    levels = {(ue, GNB): snr for ue, snr in gnb.snrs.items() if ue in ues and not ues[ue].transmit_faults}
    return levels | {(GNB, ue): each.snrs[GNB] for ue, each in ues.items() if each.snrs and not gnb.transmit_faults}


class LinkWatch:
    """Give it start-up's reports with `start`, then `settle` it, and have it `judge` each measured exchange."""

    def __init__(self, scenario: Scenario, warn: Callable[[str], None]) -> None:
        self._scenario, self._warn = scenario, warn
        self._starting: dict[Link, list[float]] = defaultdict(list)
        self._usual: dict[Link, float] = {}
        self._gone: dict[str, int] = defaultdict(int)  # exchanges in a row, by sender
        self._silent: set[str] = set()

    def start(self, gnb: GnbReport, ues: Mapping[str, UeReport]) -> None:
        """Take the reports of an exchange before the first slot."""
        for link, snr in _levels(gnb, ues).items():
            self._starting[link].append(snr)

    def _level(self, link: Link) -> float:
        """The mean, without the captures that a foreign packet fell into."""
        snrs = self._starting[link] or [0.0]
        return statistics.fmean(snr for snr in snrs if snr <= 16 * max(statistics.median_low(snrs), _NOTHING))

    def weak_links(self, unheard: Collection[Link] = ()) -> list[str]:
        """A sentence for each link that has been weak so far, or is among the `unheard`, with the gain to set."""
        sentences = []
        for link in dict.fromkeys([*unheard, *self._starting]):
            snr_db = decibels(snr) if (snr := self._level(link)) > _NOTHING else None
            if sentence := weakness(self._scenario, *link, snr_db, link in unheard):
                sentences.append(sentence)
        return sentences

    def settle(self) -> None:
        """The cell has started: warn of its weak links, and take their levels as the usual ones."""
        self._usual = {link: self._level(link) for link in self._starting}
        for sentence in self.weak_links():
            self._warn(sentence)

    def judge(self, gnb: GnbReport, ues: dict[str, UeReport]) -> tuple[GnbReport, dict[str, UeReport]]:
        """The reports of a measured exchange, with the fault `SILENT` for each transmitter that has died."""
        unheard = [(ue, GNB) for ue, each in gnb.uplinks.items() if not each.detected]
        silent = self._judge(
            _levels(gnb, ues), unheard + [(GNB, ue) for ue, each in ues.items() if each.receive_faults]
        )
        if GNB in silent:  # an uplink that is not sent for want of its beacon is no outage either
            waiting = (SILENT,) * any(each.transmit_faults for each in ues.values())
            gnb = replace(
                gnb, transmit_faults=(*gnb.transmit_faults, SILENT), receive_faults=gnb.receive_faults + waiting
            )
        # The gNB then has no channel to compare with the UE's.
        return gnb, ues | {
            ue: replace(ues[ue], transmit_faults=ues[ue].transmit_faults or (SILENT,), responses=())
            for ue in silent - {GNB}
        }

    def _judge(self, levels: Levels, unheard: Collection[Link]) -> set[str]:
        """The nodes whose transmitters have died, given one more exchange and the links in which it found no burst.

        A fade also takes a link away, so there must be nothing left of it while the way back still works.
        """
        falls_db = {
            link: decibels(max(self._usual[link], _NOTHING) / max(snr, _NOTHING))
            for link, snr in levels.items()
            if link in self._usual
        }
        alive = {link for link, fall_db in falls_db.items() if fall_db < _ALIVE_DB and link not in unheard}
        for sender in self._scenario.nodes:
            links = [link for link in falls_db if link[0] == sender]
            if sender in self._silent and any(link not in unheard for link in links):
                self._silent.remove(sender)
                self._warn(f"{sender} is heard again")
            if not all(link in unheard and (levels[link] < _NOTHING or falls_db[link] > _ALIVE_DB) for link in links):
                self._gone[sender] = 0
            elif links:
                self._gone[sender] += 1
                no_fade = sum(map(falls_db.__getitem__, links)) > _NO_FADE_DB or self._gone[sender] > _NO_FADE_EXCHANGES
                if sender not in self._silent and no_fade and any(link[::-1] in alive for link in links):
                    self._silent.add(sender)
                    self._warn(
                        f"nothing arrives from {sender} any more, though the way back works: its transmitter or "
                        "transmit cable seems to have failed, and those slots count as missed"
                    )
        if GNB in self._silent and self._gone[GNB] >= _GIVE_UP_EXCHANGES:
            raise RunFailed(f"nothing has arrived from {GNB} for {_GIVE_UP_EXCHANGES} exchanges: check its transmitter")
        return set(self._silent)
