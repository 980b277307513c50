"""The nodes of a run as the controller has them, in processes of their own, and the stretch that they are in."""

from collections.abc import Callable, Collection, Iterator, Mapping

from testbed.cell import GNB
from testbed.errors import RunFailed
from testbed.nodes.reports import GnbReport, UeReport
from testbed.runtime.links import messages
from testbed.runtime.links.node_links import Event, NodeLinks
from testbed.runtime.session import Session
from testbed.schedules import orders
from testbed.schedules.orders import Command, Outcome

_STALL_S = 2 * messages.STALL_S  # after the nodes' own time-outs and the ledger's, which say more


class Withdrawn(Exception):
    """A node has left while it took part in starting exchanges."""


def _fail_if_cut_off(event: Event | None) -> None:
    if isinstance(event, messages.CutOff):
        raise RunFailed(event.reason)


class LiveNodes:
    """As `startup.Nodes` describes them."""

    def __init__(self, session: Session, links: NodeLinks) -> None:
        self._links, self._stall = links, session.machine.deadline(_STALL_S)
        self.corrections: dict[str, orders.Correct] = {}  # the last that each node was given
        self.running: list[str] = []  # the nodes whose last reports of this stretch are awaited
        self._stretch, self._withdrawals = 0, 0
        # It is given all that `poll` does not return, or None, several times a second.
        self.attend: Callable[[Event | None], None] = _fail_if_cut_off

    def ask(self, given: Mapping[str, Command]) -> dict[str, Outcome]:
        """Give each of these nodes an order."""
        self.corrections |= {name: each for name, each in given.items() if isinstance(each, orders.Correct)}
        return self._links.ask(given)

    def start(self, first: int, end: int, ues: Collection[str]) -> None:
        """Begin a stretch. Whatever still comes of an earlier one is passed over."""
        self._stretch += 1
        self.running = [GNB, *ues]
        self._stall.renew()
        for name in self.running:
            self._links.send(name, messages.Start(stretch=self._stretch, first=first, end=end, ues=tuple(ues)))

    def withdraw(self, name: str) -> None:
        """Take a node out of the stretch, and await nothing more of it."""
        if name in self.running:
            self.running.remove(name)
            self._withdrawals += 1
            self._links.send(name, messages.Change(leave=True))
            if name != GNB:
                self._links.send(GNB, messages.Change(gone=(name,)))

    def _is_current(self, message: messages.Report | messages.CutOff) -> bool:
        return message.stretch == self._stretch and message.node in self.running

    def poll(self) -> messages.Report | None:
        """The next reports of this stretch, if any come soon."""
        event = self._links.poll()
        if isinstance(event, messages.Report | messages.CutOff) and not self._is_current(event):
            event = None
        if not isinstance(event, messages.Report):
            self.attend(event)
            return None
        self._stall.renew()
        if event.end is not None:
            self.running.remove(event.node)
        return event

    def end_any_stall(self) -> None:
        """Give up those that run, or just the gNB if it does, when none has reported for too long. Call it often."""
        if self._stall.expired():
            self._stall.renew()
            for name in [GNB] if GNB in self.running else list(self.running):
                self._links.lose_stalled(name, self._stall.seconds)

    def run(self, first: int, end: int, ues: Collection[str]) -> Iterator[GnbReport | UeReport]:
        """The reports of these starting exchanges. Raises Withdrawn if a spared node leaves meanwhile."""
        self.start(first, end, ues)
        withdrawals = self._withdrawals
        while self.running:
            self.end_any_stall()
            if report := self.poll():
                yield from report.gnb
                yield from report.ue
        if self._withdrawals > withdrawals:
            raise Withdrawn
