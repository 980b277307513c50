"""The summaries' findings as a section of the report. The words are those of `testbed.health`."""

from typing import Any

from experiments.report.markup import html_table
from experiments.report.runs import Run
from experiments.sweep.plan import label
from experiments.tables import Table
from testbed.health.causes import Finding


def apart(summary: dict[str, Any]) -> dict[str, Any]:
    """The summary without the warnings that only repeat a finding, for a page that has `section`."""
    told = {Finding(**each).warning for each in summary["findings"]}
    return summary | {"warnings": [warning for warning in summary["warnings"] if warning not in told]}


def _cells(found: dict[str, Any]) -> list[str]:
    first_slot = "-" if found["first_slot"] is None else str(found["first_slot"])
    return [found["cause"], found["node"] or "-", Finding(**found).warning, first_slot, str(found["slots"])]


def section(runs: list[Run], by_point: bool = False) -> str:
    """As HTML, with a row for each finding. `by_point` adds a column that names the sweep's point."""
    header, rows = ["cause", "node", "evidence and advice", "first slot", "slots"], []
    if by_point:
        header.insert(0, "point")
    for run in runs:
        place = [label(run.values) + (" (damaged)" if run.damaged else "")] if by_point else []
        rows += [[*place, *_cells(found)] for found in run.summary["findings"]]
    if not rows:
        return "<h2>Findings</h2><p>None.</p>"
    title = "What cost or disturbed slots"
    if not by_point and runs[0].damaged:
        title += " (damaged)"
    return "<h2>Findings</h2>" + html_table(Table(title, header, rows, len(header) - 2))
