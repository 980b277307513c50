"""A started cell in one process, whose radios and air a test can change between exchanges."""

from dataclasses import replace

import pytest

from testbed.cell import GNB
from testbed.nodes.reports import UeReport
from testbed.runtime.calibrating import start_cell
from testbed.runtime.inprocess import InProcess
from testbed.runtime.ledger import Ledger
from tests.testbed.schedules.test_tracking import Plain, trial

NODES = (GNB, "slow", "fast")
# With 24 and 12 pilots in their uplinks.
NARROW = {"ue__slow__first_subcarrier": -56, "ue__slow__subcarriers": 48, "ue__fast__subcarriers": 24}
NARROW |= {"ue__fast__first_subcarrier": 4, "ue__slow__code": "none", "ue__fast__code": "none"}


def slow(value):
    return pytest.param(value, marks=pytest.mark.slow)


class Bench(InProcess):
    """`reports` holds each node's of the exchanges that were last played, and `answers` its last answer."""

    def __init__(self, radio="loopback", kind=Plain, **keys):
        self.scenario = trial(radio, **({"slots": 1000} | keys))
        super().__init__(self.scenario, open_device=kind)
        self.air, self.answers, self.reports, self._next = self.emulator.medium, {}, {}, 0
        self.started = start_cell(self.scenario, self, None)
        self._ledger = Ledger(self.scenario.trial(), self.started.watch)

    def ask(self, orders):
        self.answers |= (outcomes := super().ask(orders))
        return outcomes

    def change(self, node, table, **values):
        """Its radio's "habits" or "frontend"."""
        radio = self.air.radios[node]
        radio.config = replace(radio.config, **{table: replace(getattr(radio.config, table), **values)})

    def play(self, exchanges):
        """The downlink's rows and the uplink's, as far as the ledger has given them out."""
        self.reports, slots = {node: [] for node in NODES}, []
        for report in self.run(self._next, self._next + exchanges, list(self.scenario.ue)):
            self.reports[report.ue if isinstance(report, UeReport) else GNB].append(report)
            slots += self._ledger.add(report)
        self._next += exchanges
        return [row for slot in slots for row in slot.downlink], [row for slot in slots for row in slot.uplink]

    def measurements(self, node):
        """Of each of its last reports, those by UE at the gNB, or by scheme at a UE."""
        if node == GNB:
            return [report.uplinks for report in self.reports[node]]
        return [report.downlinks[0] if report.downlinks else {} for report in self.reports[node]]
