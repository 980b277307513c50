"""The runs in a directory, which holds one or a sweep of them, and their snapshots."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from experiments import damage
from experiments.sweep.directory import DAMAGED, summarise_sweep
from experiments.sweep.plan import is_sweep
from testbed.blobs import from_blob
from testbed.errors import BadInput
from testbed.runlog.summary import reading, summarise


@dataclass(frozen=True)
class Run:
    values: dict[str, Any]  # of the swept keys
    summary: dict[str, Any]
    damaged: bool = False
    sweep: list[dict[str, Any]] = field(default_factory=list, repr=False)  # all points of its sweep, as in the JSON

    @property
    def directory(self) -> Path:
        return Path(self.summary["directory"])

    @property
    def ues(self) -> list[str]:
        return list(self.summary["scenario"]["ue"])

    def snapshots(self, column: str, scheme: str, ue: str, most: int = -1, first: int = 0) -> np.ndarray:
        """(slot, ...), from slot `first` on; empty if the run kept none."""
        query = f"""
            SELECT {column} FROM snapshots
            WHERE scheme = ? AND ue = ? AND slot >= ? AND {column} NOTNULL ORDER BY slot LIMIT ?
        """
        with reading(self.directory) as database:
            arrays = np.array([from_blob(row[0]) for row in database.execute(query, [scheme, ue, first, most])])
        return arrays.astype(complex if arrays.dtype.kind == "c" else float)


def open_runs(directory: Path) -> list[Run]:
    if is_sweep(directory):
        points = summarise_sweep(directory)["points"]
        runs = [
            Run(each["values"], each["summary"], each["status"] == DAMAGED, points)
            for each in points
            if each["summary"]
        ]
    else:
        summary = summarise(directory)
        runs = [Run({}, summary, bool(damage.mark(summary)))]
    if not any(run.summary["slots"] for run in runs):
        raise BadInput(f"{directory} has no measured slot yet")
    return runs
