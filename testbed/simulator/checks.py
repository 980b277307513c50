"""What must hold of every seed's run. Each check yields a sentence for what does not."""

import math
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from testbed.cell import GNB
from testbed.health.faults import blamed
from testbed.runtime.inprocess import simulate
from testbed.schemes import transmitter_of
from testbed.simulator.cells import Cell
from testbed.simulator.faults import Fault
from testbed.simulator.night import LIMIT_S, Night, live_through

_COUNTS = ("blocks", "block_errors", "good_bits", "raw_bits", "raw_bit_errors")
_FORGOTTEN_SHARE = 0.2  # of the error energy
_BLIND = ("none", "fixed")  # transmitters that use no channel knowledge
_FADE_DB = 10.0  # below the link's SNR. A line of sight makes that rare, but not impossible
_UNDER_WAY_SLOTS = 4  # that a fault may spoil though the gNB has reported them
UNKNOWN = "unknown"


def _missed(row: sqlite3.Row) -> bool:
    return row["fault"] is not None and not row["outage"]


def _place(row: sqlite3.Row) -> str:
    return f"slot {row['slot']} of {row['ue']}"


def ends_quietly(cell: Cell, night: Night) -> Iterator[str]:
    """1. The run ends, in bounded time, with every transmitter quiet."""
    if not night.ended:
        yield f"some process was still running after {LIMIT_S:g} s"
    for error in night.errors:
        yield f"a process crashed: {error!r}"
    if "Traceback" in night.printed:
        yield "a node printed a traceback"
    for name in night.transmitting:
        yield f"{name} still transmits"


def closes_the_ledger(cell: Cell, night: Night) -> Iterator[str]:
    """2. The ledger is closed, or the status is not `complete`. A run may fail only if it cannot go on."""
    scenario, status, error = cell.scenario, night.summary["status"], night.summary["error"]
    slots = scenario.slots if status == "complete" else night.summary["slots"]
    wanted = sorted((slot, ue, scheme) for slot in range(slots) for ue in scenario.ue for scheme in scenario.schemes)
    if [(row["slot"], row["ue"], row["scheme"]) for row in night.downlink] != wanted:
        yield f"the run is {status}, and lacks rows of its {slots} slots"
    for row in night.downlink:
        if bool(row["blocks"]) == _missed(row):
            yield f"{_place(row)} is neither measured, nor outage, nor missed"
    barred = any(fault.kind.bars_returns for fault in night.injected) and "cannot rejoin" in (error or "")
    if status != "complete" and not barred and not any(fault.kind.fatal for fault in night.injected):
        yield f"the run is {status}: {error}"


def _differences(cell: Cell, night: Night) -> Iterator[str]:
    """From the run without faults. A transmitter that goes by the uplinks is the same only until one is lacking.

    Even a plain receiver weights its subcarriers by what earlier slots showed. So the error energy of a UE that has
    missed a slot, or has started afresh, may differ a little. What it counts must not.
    """
    plain = {(rows.slot, row.ue, row.scheme): row for rows in simulate(cell.scenario) for row in rows.downlink}
    restarts = [event["slot"] for event in night.summary["events"] if event["message"] == f"{GNB} has rejoined"]
    first_gap = min([*restarts, *(row["slot"] for row in night.uplink if row["fault"])], default=math.inf)
    interrupted = set(cell.scenario.ue) if restarts else {row["ue"] for row in night.downlink if _missed(row)}
    for row in night.downlink:
        if _missed(row) or (row["slot"] >= first_gap and transmitter_of(row["scheme"]) not in _BLIND):
            continue
        score = plain[row["slot"], row["ue"], row["scheme"]].score
        differing = [name for name in _COUNTS if row[name] != getattr(score, name)]
        tolerance = _FORGOTTEN_SHARE if row["ue"] in interrupted else 0.0
        if not math.isclose(row["error_energy"], score.error_energy, rel_tol=tolerance):
            differing.append("error_energy")
        if differing:
            yield f"{_place(row)} with {row['scheme']} differs from the run without faults, in {differing[0]}"


def _errors(night: Night) -> Iterator[tuple[str, sqlite3.Row]]:
    """The rows that count block errors and are not marked as interfered, each with its listener."""
    for row in night.downlink:
        if row["block_errors"] and not row["interfered"]:
            yield row["ue"], row
    for row in night.uplink:
        if row["block_errors"] and not row["interfered"]:
            yield GNB, row


def _degraded(fault: Fault, night: Night, listener: str, row: sqlite3.Row) -> bool:
    """A spur is in one receiver, and a cable carries both directions."""
    ends = (listener,) if fault.name == "spur" else (GNB, row["ue"])
    return fault.kind.degrades and fault.node in ends and row["slot"] >= night.injected[fault] - _UNDER_WAY_SLOTS


def _fades(cell: Cell) -> set[tuple[int, str]]:
    """The slots and UEs whose channel fades deeply, in any part of the band, as the run without faults shows."""
    snrs_db = {name: ue.channel.snr_db or 0.0 for name, ue in cell.scenario.ue.items() if ue.channel}
    return {
        (row["slot"], row["ue"])
        for row in live_through(cell.scenario.seed, cell, []).downlink
        if row["raw_bit_errors"] or (row["rise_db"] or math.inf) < snrs_db[row["ue"]] - _FADE_DB
    }


def counts_no_spoilt_slot(cell: Cell, night: Night) -> Iterator[str]:
    """3. No spoilt slot counts as block errors, and on ideal radios the measured rows are those without faults."""
    if cell.kind == "ideal":
        yield from _differences(cell, night)
    if cell.fades:
        return
    errors = [each for each in _errors(night) if not any(_degraded(fault, night, *each) for fault in night.injected)]
    fades = _fades(cell) if errors else set()
    for listener, row in errors:
        if (row["slot"], row["ue"]) not in fades:
            yield f"{_place(row)} counts block errors at {listener} ({row['fault'] or 'no fault'})"


def spares_the_others(cell: Cell, night: Night) -> Iterator[str]:
    """4. A UE that had no fault lost nothing to another's."""
    if any(fault.kind.everywhere or fault.kind.fatal or fault.node == GNB for fault in night.injected):
        return
    spared = set(cell.scenario.ue) - {fault.node for fault in night.injected}
    for row in night.downlink + night.uplink:
        if row["ue"] in spared and _missed(row):
            yield f"{_place(row)} was missed ({row['fault']}), though that UE had no fault"


@dataclass
class Naming:
    """How the findings compare with what was injected. Its counts add up over many seeds."""

    counts: Counter[str] = field(default_factory=Counter)
    problems: list[str] = field(default_factory=list)


def _names(finding: dict[str, Any], fault: Fault) -> bool:
    """A fault in the air, at the gNB or in the network between two nodes may show at either end."""
    either_end = fault.kind.everywhere or ("network" in fault.kind.causes and GNB in (fault.node, finding["node"]))
    return finding["cause"] in fault.kind.causes and (either_end or finding["node"] in (fault.node, None))


def _is_true(finding: dict[str, Any], faults: Iterable[Fault]) -> bool:
    return any(_names(finding, fault) or finding["cause"] in fault.kind.effects for fault in faults)


def _cost_slots(fault: Fault, night: Night) -> bool:
    """Slots of its node began to be missed after it came and before that node's next fault, and not for another's."""
    if fault.kind.everywhere:
        return any(row["interfered"] for row in night.downlink + night.uplink)
    if fault.kind.degrades:
        return any(_degraded(fault, night, *each) for each in _errors(night))
    came, others = night.injected[fault], {each.node for each in night.injected} - {fault.node}
    later = [slot for each, slot in night.injected.items() if each.node == fault.node and slot > came]
    for rows in (night.downlink, night.uplink):
        was_missed: dict[str, bool] = {}
        for row in rows:
            missed = _missed(row) and fault.node in (GNB, row["ue"]) and blamed(row["fault"])[0][0] not in others
            begins, was_missed[row["ue"]] = missed and not was_missed.get(row["ue"]), missed
            if begins and came - _UNDER_WAY_SLOTS <= row["slot"] < min(later, default=math.inf):
                return True
    return False


def naming(night: Night) -> Naming:
    """5. The findings name what was injected.

    Faults that come together can hide or mimic each other, so they are only counted. One that comes alone must be
    named, unless a finding says that the log cannot tell.
    """
    result, findings, alone = Naming(), night.summary["findings"], len(night.injected) <= 1
    if any(fault.kind.fatal for fault in night.injected):
        return result
    if not night.injected:
        result.counts.update({"clean runs": 1, "findings in clean runs": len(findings)})
    for fault in night.injected:
        if fault.kind.causes and _cost_slots(fault, night):
            named = any(_names(finding, fault) for finding in findings)
            result.counts.update({"costly faults": 1, "named": int(named)})
            if alone and not named and not any(finding["cause"] == UNKNOWN for finding in findings):
                result.problems.append(f"no finding names {fault}")
    for finding in findings:
        if finding["cause"] != UNKNOWN and not _is_true(finding, night.injected):
            result.counts["wrong"] += bool(night.injected)
            if alone:
                result.problems.append(f"no fault was {finding['cause']} at {finding['node']}: {finding['evidence']}")
    if any(map(_missed, night.downlink + night.uplink)) and not findings:
        result.problems.append("slots were missed, and there is no finding")
    return result


CHECKS = ends_quietly, closes_the_ledger, counts_no_spoilt_slot, spares_the_others
