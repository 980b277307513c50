"""The ledger: every node answers for every exchange exactly once, by its report or by a cause for the lack of one."""

from collections import deque

from testbed.cell import GNB
from testbed.health.link_watch import LinkWatch
from testbed.nodes.reports import GnbReport, UeReport
from testbed.runlog.rows import SlotRows
from testbed.runtime.pairing import Pairing
from testbed.trial import Trial


class Ledger:
    """An exchange is *closed* once all nodes have answered for it. Methods return the slots that have become whole."""

    def __init__(self, trial: Trial, watch: LinkWatch | None = None) -> None:
        self._trial, self._pairing = trial, Pairing(trial, watch)
        self._gnb: deque[tuple[GnbReport, float]] = deque()
        self._ues: dict[str, deque[UeReport]] = {ue.name: deque() for ue in trial.ues}
        self.closed = 0  # exchanges

    def answered(self, node: str) -> int:
        """The first exchange that this node has yet to answer for."""
        return self.closed + len(self._gnb if node == GNB else self._ues[node])

    def add(self, report: GnbReport | UeReport, wall_s: float = 0.0) -> list[SlotRows]:
        """Take a node's next report, which came so long after measuring began."""
        if isinstance(report, GnbReport):
            self._gnb.append((report, wall_s))
        else:
            self._ues[report.ue].append(report)
        whole = []
        while self._gnb and all(self._ues.values()):
            gnb, came_s = self._gnb.popleft()
            whole += self._pairing.add(gnb, {name: each.popleft() for name, each in self._ues.items()}, came_s)
            self.closed += 1
        if self.closed == self._trial.exchanges:
            whole += self._pairing.finish()
        return whole
