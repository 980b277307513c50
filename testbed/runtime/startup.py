"""Brings radios with clocks of their own to where they can measure: gains, noise, the beacon and the timing advance."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Protocol

from testbed.cell import EMULATOR, GNB
from testbed.errors import RunFailed
from testbed.health.link_watch import LinkWatch
from testbed.nodes.reports import STALE, TORN, GnbReport, Report, UeReport
from testbed.scenario import Scenario
from testbed.schedules import orders
from testbed.schedules.orders import Command, Outcome
from testbed.trial import FIRST_STARTING_EXCHANGE

_MOST_EXCHANGES = 32
_LEAST_EXCHANGES = 5
_STEADY_EXCHANGES = 2
_TRIES = 4  # of one step, while a foreign signal or a bad capture spoils it


class Nodes(Protocol):
    """The nodes of a cell, in processes or in this one."""

    def ask(self, orders: Mapping[str, Command]) -> dict[str, Outcome]:
        """Give each of these nodes an order. They work at the same time."""

    def run(self, first: int, end: int, ues: Collection[str]) -> Iterator[GnbReport | UeReport]:
        """Have the gNB lead these UEs through the exchanges from `first` to before `end`."""


@dataclass
class Started:
    """What start-up found: the links' levels, each node's receive gain, and each UE's carrier offset."""

    watch: LinkWatch
    rx_gains_db: dict[str, float | None] = field(default_factory=dict)
    cfos_hz: dict[str, float] = field(default_factory=dict)  # by UE


def in_turn(nodes: Nodes, given: Mapping[str, Command]) -> dict[str, Outcome]:
    """The gNB, then the UEs. On a virtual clock they must never act at the same time."""
    return nodes.ask({GNB: given[GNB]}) | nodes.ask({name: each for name, each in given.items() if name != GNB})


def _exchange(nodes: Nodes, attempt: int, ues: Collection[str]) -> tuple[GnbReport, dict[str, UeReport], list[str]]:
    """One exchange that counts for nothing: its reports, and why measuring cannot begin yet."""
    reports = list(nodes.run(FIRST_STARTING_EXCHANGE + attempt, FIRST_STARTING_EXCHANGE + attempt + 1, ues))
    gnb = next(each for each in reports if isinstance(each, GnbReport))
    by_ue = {ue: each for ue in ues for each in reports if isinstance(each, UeReport) and each.ue == ue}
    named = [*by_ue.items(), (GNB, gnb)]
    faults = [(name, each.transmit_faults + each.receive_faults) for name, each in named]
    unready = [f"{name} {each.unready}" for name, each in named if each.unready]
    return gnb, by_ue, unready or [f"{name} reports {', '.join(found)}" for name, found in faults if found]


def _is_spoilt(report: Report) -> bool:
    """By chance, so that it says nothing of whether the node is ready."""
    return bool(report.interfered or {STALE, TORN} & set(report.receive_faults))


def start_up(scenario: Scenario, nodes: Nodes, warn: Callable[[str], None]) -> Started:
    """`warn` is told of weak links, and later of a transmitter that dies."""
    started, steady, attempts = Started(LinkWatch(scenario, warn)), 0, count()
    silence = dict.fromkeys(scenario.nodes, orders.HearSilence())
    for step in range(_MOST_EXCHANGES):
        if scenario.emulated:  # so that one deep fade neither stops the run nor sets its gains
            nodes.ask({EMULATOR: orders.NewDrop(drop=-1 - step)})
        for _ in range(_TRIES):
            in_turn(nodes, silence)  # at each new gain: a DC offset would hide a band across the carrier
            gnb, ues, unready = _exchange(nodes, next(attempts), list(scenario.ue))
            started.cfos_hz |= {name: each.cfo_hz for name, each in ues.items() if each.cfo_hz is not None}
            if not (spoilt := [name for name, each in (*ues.items(), (GNB, gnb)) if _is_spoilt(each)]):
                break
        started.watch.start(gnb, ues)
        if not unready:
            steady += 1
        elif not spoilt:
            steady = 0
        if not unready and steady >= _STEADY_EXCHANGES and step + 1 >= _LEAST_EXCHANGES:
            started.rx_gains_db = {name: outcome.rx_gain_db for name, outcome in in_turn(nodes, silence).items()}
            started.watch.settle()
            return started
    reports = {**ues, GNB: gnb}
    unheard = [(sender, name) for name, each in reports.items() for sender in each.unheard if name not in spoilt]
    reasons = (unready or ["its links come and go"]) + started.watch.weak_links(unheard)
    if hit := [name for name, each in reports.items() if each.interfered]:
        reasons.append(f"a foreign signal keeps falling into the captures of {', '.join(hit)}")
    raise RunFailed("the cell cannot start: " + "; ".join(reasons))


def start_again(nodes: Nodes, ue: str) -> str | None:
    """The same for a UE that comes back, whose gain is known. Returns why it cannot join, if so."""
    for attempt in range(_MOST_EXCHANGES // 2):
        nodes.ask({ue: orders.HearSilence()})
        _, ues, unready = _exchange(nodes, attempt, [ue])
        if not (unready and ues):
            return None
    return "; ".join(unready)
