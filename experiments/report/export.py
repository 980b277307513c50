"""Tidy CSV: a row for each observation, and the unit in each header."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from experiments.report.runs import Run
from experiments.sweep.directory import FAILED
from testbed.runlog.folding.views import BURST_ENERGIES
from testbed.runlog.summary import reading

_UNITS = {
    "tx_window_mean": "tx_window_mean_samples",
    "rx_window_mean": "rx_window_mean_samples",
    **{name: f"{name}_fraction" for name in ("bler", "residual_bler", "ber", "raw_ber")},
    **{name: f"{name}_relative" for name in ("error_energy", "symbol_energy", "csi_error_energy", "csi_energy")},
    **{f"{name}_energy": f"{name}_energy_relative" for name in BURST_ENERGIES},
}


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    text = json.dumps(value) if isinstance(value, dict | list | bool) else value
    return f"'{text}" if isinstance(text, str) and text.lstrip().startswith(("=", "+", "-", "@")) else text


def _lines(rows: Iterable[dict[str, Any]]) -> Iterator[bytes]:
    line = io.StringIO()
    writer = csv.writer(line)
    for count, row in enumerate(rows):
        if not count:
            writer.writerow(_cell(_UNITS.get(name, name)) for name in row)
        writer.writerow(map(_cell, row.values()))
        yield line.getvalue().encode()
        line.seek(0)
        line.truncate()


def _place(values: dict[str, Any]) -> dict[str, Any]:
    # Prefixed, since a swept key such as `slots` is also a column's name.
    return {f"set.{key}": value for key, value in values.items()}


def _head(run: Run) -> dict[str, Any]:
    return _place(run.values) | {"emulated": run.summary["emulated"]}


def _tail(run: Run) -> dict[str, Any]:
    return {"damaged": run.damaged}


def _summary_rows(run: Run) -> Iterator[dict[str, Any]]:
    for name, scheme in run.summary["schemes"].items():
        low, high = scheme["gain_ci95_pct"] or (None, None)
        gain = {"gain_pct": scheme["gain_pct"], "gain_ci95_low_pct": low, "gain_ci95_high_pct": high}
        low, high = scheme["gap_share_ci95_pct"] or (None, None)
        more = {key: scheme[key] for key in ("drops_needed", "emission_dbc", "aclr_db", "gap_share_pct")}
        more |= {"gap_share_ci95_low_pct": low, "gap_share_ci95_high_pct": high}
        low, high = scheme["gain_without_interference_ci95_pct"] or (None, None)
        more |= {
            "gain_without_interference_pct": scheme["gain_without_interference_pct"],
            "gain_without_interference_ci95_low_pct": low,
            "gain_without_interference_ci95_high_pct": high,
        }
        for ue, figures in scheme["ues"].items():
            yield (
                _head(run)
                | {"scheme": name, "ue": ue, "fair_goodput_bps": scheme["fair_goodput_bps"]}
                | gain
                | figures
                | {"replay_of": run.summary["replay_of"]}
                | more
                | {key: scheme[key] for key in ("tx_power_db", "papr_db")}
                | {key: scheme[key][ue] for key in ("tx_evm_pct", "tx_evm_limit_pct")}
                | _tail(run)
            )


def _summary_table(runs: list[Run]) -> Iterator[dict[str, Any]]:
    """In a sweep, each failed point ends it with a row that has no figures."""
    columns: dict[str, Any] = {}
    for run in runs:
        for row in _summary_rows(run):
            columns = row | {"failed": False} if run.sweep else row
            yield columns
    for point in runs[0].sweep:
        if point["status"] == FAILED:
            yield dict.fromkeys(columns) | _head(runs[0]) | _place(point["values"]) | {"failed": True}


def _traffic_rows(run: Run) -> Iterator[dict[str, Any]]:
    for ue, links in run.summary["traffic"].items():
        for direction, link in links.items():
            figures = {key: value for key, value in link.items() if key != "latency_s"}
            latency = {f"latency_{key}_s": (link["latency_s"] or {}).get(key) for key in ("median", "p99")}
            yield _head(run) | {"ue": ue, "direction": direction} | figures | latency | _tail(run)


def _slot_rows(runs: list[Run], table: str) -> Iterator[dict[str, Any]]:
    for run in runs:
        head, tail = _head(run), _tail(run)
        with reading(run.directory) as database:
            query = f"SELECT * FROM slots JOIN {table} USING (slot) ORDER BY slot"
            for row in map(dict, database.execute(query)):
                row.pop("peaks", None)  # a list of numbers, which fits no cell
                yield head | row | tail


def tables(runs: list[Run], out: Path) -> dict[Path, Iterator[bytes]]:
    """Each file's lines, which are read from the logs only as they are asked for."""
    files = {out / "summary.csv": _lines(_summary_table(runs))}
    if any(run.summary["traffic"] for run in runs):
        files[out / "traffic.csv"] = _lines(row for run in runs for row in _traffic_rows(run))
        files[out / "packets.csv"] = _lines(_slot_rows(runs, "packets"))
    return files | {out / f"{table}.csv": _lines(_slot_rows(runs, table)) for table in ("downlink", "uplink")}
