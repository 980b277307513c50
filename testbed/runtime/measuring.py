"""A cell while it measures. The controller only listens, keeps the ledger, and lets nodes back in between stretches."""

from collections import deque
from collections.abc import Callable, Iterator

from testbed.cell import GNB
from testbed.errors import RunFailed
from testbed.health.incidents import Incident, Kind
from testbed.health.link_watch import LinkWatch
from testbed.runlog.rows import SlotRows
from testbed.runlog.writer import RunWriter
from testbed.runtime.ledger import OVERDUE_S, Ledger
from testbed.runtime.links import messages
from testbed.runtime.links.node_links import NodeLinks
from testbed.runtime.links.resets import Reset
from testbed.runtime.live_nodes import LiveNodes
from testbed.runtime.roster import Roster
from testbed.runtime.session import Session

_DESERTED_S = 60.0  # for which a cell may be unable to measure, not counting the time that radios take to open


class Measuring:
    def __init__(
        self,
        session: Session,
        links: NodeLinks,
        nodes: LiveNodes,
        log: RunWriter,
        watch: LinkWatch | None,
        tell: Callable[[Incident], None],
    ) -> None:
        machine = session.machine
        self._trial, self._links, self._nodes, self._tell_incident = session.trial, links, nodes, tell
        self._ledger = Ledger(session.trial, watch, machine.now_s)
        self._roster = Roster(session, links, nodes, log, self._tell, self._left)
        self._whole: deque[SlotRows] = deque()
        self._gnb_left = False
        links.resets.take_halts()  # those of start-up cost nothing
        # Both start again with each report of the gNB.
        self._deserted = machine.deadline(_DESERTED_S)
        self._hopeless = machine.deadline(_DESERTED_S + messages.SETUP_S)

    def slots(self) -> Iterator[SlotRows]:
        """Every slot of the trial, in order. If it ends sooner, by an error or as it is closed, see `rest`."""
        while self._ledger.closed < self._trial.exchanges:
            self._roster.admit(self._ledger.closed)
            if self._roster.can_measure:
                yield from self._stretch()
            else:
                self._nodes.poll()
                self._give_up_if_deserted()
            self._tell_resets()

    def rest(self) -> list[SlotRows]:
        """Once the run ends, the closed slots that `slots` has not yielded."""
        self._tell_resets(ending=True)
        return [*self._whole, *self._ledger.finish()]

    def _tell(self, kind: Kind, node: str, message: str) -> None:
        number = self._ledger.answered(node) if node in self._links.spared else self._ledger.closed
        slot = self._trial.exchange(min(number, self._trial.exchanges - 1)).slots[0]
        self._tell_incident(Incident(kind, node, slot, message))

    def _tell_resets(self, ending: bool = False) -> None:
        for reset in self._links.resets.take(ending):
            if not self._roster.explains(reset):
                self._tell("reset", reset.node, f"the connection from {reset.node} to {reset.server} was made again")
        for node, seconds in self._links.resets.take_halts().items():
            if not self._roster.explains(Reset(node, node)):
                self._tell("halted", node, f"the process of {node} stood still for {seconds:.0f} s")

    def _left(self, node: str, since: int | None) -> None:
        if node == GNB:
            self._gnb_left = True
        else:
            self._whole += self._ledger.excuse(node, since if since is None or since >= 0 else None)

    def _give_up_if_deserted(self) -> None:
        for deadline in [self._hopeless] if self._roster.opening else [self._hopeless, self._deserted]:
            if deadline.expired():
                absent = self._roster.absent
                missing = f"{GNB} stayed" if GNB in absent else f"no UE is left: {', '.join(absent)} stayed"
                raise RunFailed("; ".join([f"{missing} away for {deadline.seconds:g} s", *self._roster.problems]))

    def _stretch(self) -> Iterator[SlotRows]:
        """It ends with the trial, with the gNB, or between two rounds when a UE is ready or none is left."""
        ledger, links, nodes, trial = self._ledger, self._links, self._nodes, self._trial
        first, end, pausing, self._gnb_left = ledger.closed, None, False, False
        for ue in trial.ues:
            ledger.expect(ue.name)
            if ue.name not in self._roster.present_ues:
                ledger.excuse(ue.name)
        nodes.start(first, trial.exchanges, self._roster.present_ues)
        while nodes.running:
            if report := nodes.poll():
                self._enter(report)
                end = report.end if report.node == GNB and report.end is not None else end
            if self._roster.ready and not pausing:
                pausing = True
                links.send(GNB, messages.Change(pause=True))
            for name in ledger.overdue():
                if name in nodes.running and name not in links.lost:
                    links.lose_stalled(name, OVERDUE_S)
            if ledger.furthest == ledger.closed or self._gnb_left:
                nodes.end_any_stall()
            self._tell_resets()
            yield from self._drain()

        if end is None:  # the round that it was in is lost, so that no fault can hold the run at one slot
            turns = len(trial.turns)
            end = -(-max(ledger.furthest, first + 1) // turns) * turns
        if self._gnb_left:
            self._whole += ledger.close_without_gnb(end)
        else:
            for name in (GNB, *(ue.name for ue in trial.ues)):
                self._write_off(name, end)
        yield from self._drain()

    def _drain(self) -> Iterator[SlotRows]:
        while self._whole:
            yield self._whole.popleft()

    def _write_off(self, node: str, end: int) -> None:
        if self._ledger.answered(node) < end:
            self._tell("no report", node, f"a report of {node} could not be read")
            self._whole += self._ledger.write_off(node, end)

    def _enter(self, report: messages.Report) -> None:
        for each in report.gnb or report.ue:
            self._write_off(report.node, min(each.exchange, self._trial.exchanges))
            self._whole += self._ledger.add(each)
        if report.gnb:
            self._deserted.renew()
            self._hopeless.renew()
