"""Each slot of each scheme and UE ends in one state, whatever order the reports come in, and whichever never do."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.nodes.reports import GnbReport, UeReport
from testbed.runtime.ledger import OVERDUE_S, Ledger
from tests.support import scenario

SLOTS, NODES = 4, ("gnb", "slow", "fast")


@pytest.fixture(scope="module")
def trial():
    return scenario(slots=SLOTS, schemes=["none/none"]).trial()


def report(node, exchange):
    """Its fault is a mark, by which the rows show that it came."""
    if node == "gnb":
        return GnbReport(exchange=exchange, transmit_faults=("late",))
    return UeReport(exchange=exchange, ue=node, receive_faults=("clipped",))


def faults(whole, ue):
    return [row.fault for rows in whole for row in rows.downlink if row.ue == ue]


@given(st.permutations(NODES * SLOTS), st.sets(st.tuples(st.sampled_from(NODES), st.integers(0, SLOTS - 1))))
def test_a_report_that_never_comes_costs_its_own_slot_alone(trial, order, lost):
    ledger, whole, numbers = Ledger(trial), [], dict.fromkeys(NODES, 0)
    for node in order:
        if (node, numbers[node]) not in lost:
            whole += ledger.add(report(node, numbers[node]))
            assert ledger.add(report(node, numbers[node])) == []  # a duplicate
        numbers[node] += 1
    for node in NODES:
        whole += ledger.write_off(node, SLOTS)
    assert [rows.slot for rows in whole] == list(range(SLOTS)) and ledger.closed == SLOTS
    for ue in NODES[1:]:
        for slot, fault in enumerate(faults(whole, ue)):
            assert ("gnb: no report" if ("gnb", slot) in lost else "gnb: late") in fault
            assert (f"{ue}: no report" if (ue, slot) in lost else f"{ue}: clipped") in fault


def test_an_absent_ue_holds_up_no_slot_and_its_late_reports_are_void(trial):
    ledger = Ledger(trial)
    whole = ledger.add(report("slow", 0)) + ledger.add(report("slow", 1)) + ledger.excuse("slow", since=1)
    for number in range(3):
        whole += ledger.add(report("gnb", number)) + ledger.add(report("fast", number))
        whole += ledger.add(report("slow", number))
    ledger.expect("slow")
    whole += [rows for node in NODES for rows in ledger.add(report(node, 3))]
    assert ["absent" in fault for fault in faults(whole, "slow")] == [False, True, True, False]
    assert not any("absent" in fault for fault in faults(whole, "fast"))


def test_what_a_lost_gnb_left_open_is_put_down_to_it_alone(trial):
    ledger = Ledger(trial)
    ledger.add(report("gnb", 0))
    ledger.add(report("slow", 0))
    whole = ledger.close_without_gnb(2)
    assert faults(whole, "slow") == faults(whole, "fast") == ["gnb: absent"] * 2


def test_only_the_node_that_holds_up_the_oldest_exchange_becomes_overdue(trial):
    now_s = 0
    ledger, late = Ledger(trial, now_s=lambda: now_s), {}
    for now_s in range(300):
        if now_s == 200:  # until now nobody has reported, so nobody is behind
            ledger.add(report("gnb", 0))
            ledger.add(report("fast", 0))
        if names := ledger.overdue():
            late[now_s] = names
    assert late == {200 + OVERDUE_S: ["slow"]}
