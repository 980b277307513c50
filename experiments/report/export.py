"""Tidy CSV: a row for each observation, and the unit in each header."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from experiments.report.runs import Run
from testbed.runlog.summary import reading

_UNITS = {
    "tx_window_mean": "tx_window_mean_samples",
    "rx_window_mean": "rx_window_mean_samples",
    **{name: f"{name}_fraction" for name in ("bler", "ber", "raw_ber")},
    **{name: f"{name}_relative" for name in ("error_energy", "symbol_energy", "csi_error_energy", "csi_energy")},
}


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    text = json.dumps(value) if isinstance(value, dict | list | bool) else value
    return f"'{text}" if isinstance(text, str) and text.lstrip().startswith(("=", "+", "-", "@")) else text


def _table(rows: Iterable[dict[str, Any]]) -> bytes:
    file = io.StringIO()
    writer = csv.writer(file)
    for row in rows:
        if not file.tell():
            writer.writerow(_cell(_UNITS.get(name, name)) for name in row)
        writer.writerow(map(_cell, row.values()))
    return file.getvalue().encode()


def _head(run: Run) -> dict[str, Any]:
    # Prefixed, since a swept key such as `slots` is also a column's name.
    return {f"set.{key}": value for key, value in run.values.items()} | {"emulated": run.summary["emulated"]}


def _summary_rows(run: Run) -> Iterator[dict[str, Any]]:
    for name, scheme in run.summary["schemes"].items():
        low, high = scheme["gain_ci95_pct"] or (None, None)
        gain = {"gain_pct": scheme["gain_pct"], "gain_ci95_low_pct": low, "gain_ci95_high_pct": high}
        for ue, figures in scheme["ues"].items():
            yield (
                _head(run)
                | {"scheme": name, "ue": ue, "fair_goodput_bps": scheme["fair_goodput_bps"]}
                | gain
                | figures
                | {"replay_of": run.summary["replay_of"]}
            )


def _slot_rows(run: Run, table: str) -> Iterator[dict[str, Any]]:
    with reading(run.directory) as database:
        for row in database.execute(f"SELECT * FROM slots JOIN {table} USING (slot) ORDER BY slot"):
            yield _head(run) | dict(row)


def tables(runs: list[Run], out: Path) -> dict[Path, bytes]:
    files = {out / "summary.csv": _table(row for run in runs for row in _summary_rows(run))}
    for table in ("downlink", "uplink"):
        files[out / f"{table}.csv"] = _table(row for run in runs for row in _slot_rows(run, table))
    return files
