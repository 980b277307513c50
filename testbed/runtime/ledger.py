"""The ledger: every node answers for every exchange exactly once, by its report or by a cause for the lack of one."""

import time
from collections import deque
from collections.abc import Callable

from radios.deadline import Deadline
from testbed.cell import GNB
from testbed.health.link_watch import LinkWatch
from testbed.nodes.reports import ABSENT, NO_REPORT, GnbReport, UeReport
from testbed.runlog.rows import SlotRows
from testbed.runtime.pairing import Pairing
from testbed.trial import Trial

OVERDUE_S = 72.0  # after the gNB's own time-out, since it may be waiting for a UE and knows for which


class Ledger:
    """An exchange is *closed* once all nodes have answered for it, in order.

    Each of its slots is then measured, outage, or missed with a cause. Methods return the slots that have become whole.
    """

    def __init__(
        self, trial: Trial, watch: LinkWatch | None = None, now_s: Callable[[], float] = time.monotonic
    ) -> None:
        self._trial, self._pairing, self._now_s, self._began_s = trial, Pairing(trial, watch), now_s, now_s()
        self._gnb: deque[tuple[GnbReport, float]] = deque()  # each with the time at which it came
        self._ues: dict[str, deque[UeReport]] = {ue.name: deque() for ue in trial.ues}
        self._away: set[str] = set()
        self._patience = Deadline(OVERDUE_S, now_s)
        self.closed = 0  # exchanges

    def answered(self, node: str) -> int:
        """The first exchange that this node has yet to answer for."""
        return self.closed + len(self._gnb if node == GNB else self._ues[node])

    @property
    def furthest(self) -> int:
        """The first exchange that no node has answered for."""
        return max(self.answered(node) for node in (GNB, *self._ues))

    def add(self, report: GnbReport | UeReport) -> list[SlotRows]:
        """Take a node's next report. Reports come in order, so any that it has left out will never come."""
        node = GNB if isinstance(report, GnbReport) else report.ue
        if node in self._away or not self.answered(node) <= report.exchange < self._trial.exchanges:
            return []
        self._fill(node, report.exchange, (NO_REPORT,))
        self._enter(report)
        return self._close()

    def write_off(self, node: str, end: int) -> list[SlotRows]:
        """The reports that this node still owes of the exchanges before `end` will never come."""
        self._fill(node, end, (NO_REPORT,))
        return self._close()

    def excuse(self, ue: str, since: int | None = None) -> list[SlotRows]:
        """A UE is absent until it is `expect`ed. From the exchange `since` on, even what it has reported is void."""
        self._away.add(ue)
        while since is not None and self._ues[ue] and self.answered(ue) > since:
            self._ues[ue].pop()
        return self._close()

    def expect(self, ue: str) -> None:
        """It is back, from the first exchange that is not closed."""
        self._away.discard(ue)

    def close_without_gnb(self, end: int) -> list[SlotRows]:
        """The gNB is gone, and the UEs have no more to report. All that is open before `end` is missed for that."""
        self._gnb.clear()
        for ue in self._ues.keys() - self._away:
            self._ues[ue].clear()
            self._fill(ue, end, ())
        self._fill(GNB, end, (ABSENT,))
        return self._close()

    def overdue(self) -> list[str]:
        """The nodes that have held up the oldest exchange for too long since another reported it. Ask it often."""
        if self.furthest == self.closed:
            self._patience.renew()
        if not self._patience.expired():
            return []
        self._patience.renew()
        late = [node for node in (GNB, *self._ues) if self.answered(node) == self.closed and node not in self._away]
        return [GNB] if GNB in late else late

    def finish(self) -> list[SlotRows]:
        """The run ends before its last exchange. Returns the closed slots that were still held back."""
        return self._pairing.finish()

    def _enter(self, report: GnbReport | UeReport) -> None:
        if isinstance(report, GnbReport):
            self._gnb.append((report, self._now_s() - self._began_s))
        else:
            self._ues[report.ue].append(report)

    def _fill(self, node: str, end: int, faults: tuple[str, ...]) -> None:
        for number in range(self.answered(node), end):
            if node == GNB:
                self._enter(GnbReport(exchange=number, receive_faults=faults, transmit_faults=faults))
            else:
                self._enter(UeReport(exchange=number, ue=node, receive_faults=faults, transmit_faults=faults))

    def _close(self) -> list[SlotRows]:
        for ue in self._away:
            self._fill(ue, self.answered(GNB), (ABSENT,))
        whole, before = [], self.closed
        while self._gnb and all(self._ues.values()):
            gnb, came_s = self._gnb.popleft()
            self.closed += 1
            whole += self._pairing.add(gnb, {name: each.popleft() for name, each in self._ues.items()}, came_s)
        if self.closed > before:
            self._patience.renew()
            if self.closed == self._trial.exchanges:
                whole += self._pairing.finish()
        return whole
