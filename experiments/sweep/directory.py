"""A sweep's directory: the run that counts for each point, the other attempts at it, and why it failed."""

import itertools
import json
import os
from collections import Counter
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

from experiments import damage
from experiments.sweep.plan import MANIFEST, Plan, is_sweep, read_manifest
from testbed import ownership
from testbed.errors import BadInput
from testbed.runlog import FILE_NAME, vacancy
from testbed.runlog.summary import NewerFormat, summarise
from testbed.scenario.files import read_text

COMPLETE, DAMAGED, FAILED, PENDING = "complete", "damaged", "failed", "pending"
_MOST_ERROR_CHARACTERS = 10_000


def _store(path: Path, content: bytes) -> None:
    """The file appears whole or not at all."""
    scratch = path.with_name(f".{path.name}")
    scratch.unlink(missing_ok=True)
    with ownership.for_caller(), scratch.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    scratch.rename(path)


def claim(plan: Plan, out: Path) -> None:
    """Begin a sweep in `out`, or check that it holds this one. The caller holds the directory's lock."""
    vacancy.vacate(out)
    if (out / FILE_NAME).exists():
        raise BadInput(f"{out} already holds a run; choose another directory")
    if is_sweep(out):
        if not plan.matches(read_manifest(out)):
            raise BadInput(
                f"{out} holds another sweep; give the same scenario and options to resume it, or another --out"
            )
    elif any(any(out.glob(pattern)) for pattern in ("point-*", "attempt-*", "failed-*", "profile-*")):
        raise BadInput(f"{out} holds parts of a sweep but no {MANIFEST}; choose another directory")
    else:
        _store(out / MANIFEST, json.dumps(plan.manifest()).encode())


class PointFiles:
    """No run is ever removed or written twice: the best one is only renamed. `stops_early` is for `--precision`."""

    def __init__(self, sweep: Path, index: int, stops_early: bool) -> None:
        self._sweep, self._number, self._stops_early = sweep, f"{index:04d}", stops_early
        self._run = sweep / f"point-{self._number}"
        self._failure = sweep / f"failed-{self._number}.txt"

    def new_attempt(self) -> Path:
        """A directory that does not exist yet."""
        names = (self._sweep / f"attempt-{self._number}-{count}" for count in itertools.count(1))
        return next(name for name in names if not os.path.lexists(name))

    def store_attempt(self, log: bytes) -> Path:
        """A log that was written elsewhere."""
        attempt = self.new_attempt()
        with ownership.for_caller():
            attempt.mkdir()
        _store(attempt / FILE_NAME, log)
        return attempt

    def note_failure(self, error: str) -> None:
        _store(self._failure, f"{error[:_MOST_ERROR_CHARACTERS]}\n".encode(errors="replace"))

    def _missed_share(self, summary: dict[str, Any]) -> Fraction:
        """Earlier releases called a log complete that lacked its end. Those slots are missed too."""
        asked = summary["scenario"]["slots"]
        logged = Fraction(1) if self._stops_early else Fraction(min(summary["slots"], asked), asked)
        return 1 - logged * (1 - damage.missed_share(summary))

    def _harm(self, summary: dict[str, Any]) -> tuple[bool, Fraction]:
        """Whether the run is damaged, and its missed share. The least is the best."""
        share = self._missed_share(summary)
        return share > damage.MOST_MISSED or damage.has_level_step(summary), share

    def keep_best(self) -> None:
        """Make the least harmed of the complete attempts the point's run, unless the present one is as good."""
        harms = {}
        if (self._run / FILE_NAME).exists():
            if summary := self.state()["summary"]:
                harms[self._run] = self._harm(summary)
            else:  # it cannot be read, and so makes way
                self._run.rename(self.new_attempt())
        for attempt in sorted(self._sweep.glob(f"attempt-{self._number}-*")):
            with suppress(BadInput):  # it ended before it had a log
                if (summary := summarise(attempt))["status"] == COMPLETE:
                    harms[attempt] = self._harm(summary)
        if not harms:
            return
        if (best := min(harms, key=harms.__getitem__)) != self._run:
            if self._run.exists():
                self._run.rename(self.new_attempt())
            best.rename(self._run)
        self._failure.unlink(missing_ok=True)

    def state(self) -> dict[str, Any]:
        """The point's `status`, `missed_share`, `error` and `summary`, as the sweep's JSON has them."""
        if (self._run / FILE_NAME).exists():
            try:
                summary = summarise(self._run)
            except NewerFormat:
                raise
            except BadInput as unreadable:
                return {"status": FAILED, "missed_share": None, "error": str(unreadable), "summary": None}
            damaged, share = self._harm(summary)
            status = DAMAGED if damaged else COMPLETE
            return {"status": status, "missed_share": float(share), "error": None, "summary": summary}
        error = None
        if self._failure.exists():
            error = read_text(self._failure, 4 * _MOST_ERROR_CHARACTERS + 1, "a point's error").strip()
        return {"status": PENDING if error is None else FAILED, "missed_share": None, "error": error, "summary": None}


def summarise_sweep(directory: Path) -> dict[str, Any]:
    """What `testbed sweep --json` prints."""
    manifest = read_manifest(directory)
    stops_early = manifest.get("precision_pct") is not None
    points = [
        {"values": point["values"]} | PointFiles(directory, index, stops_early).state()
        for index, point in enumerate(manifest["points"])
    ]
    found = {point["status"] for point in points}
    worst = next((status for status in (PENDING, FAILED, DAMAGED) if status in found), COMPLETE)
    return {
        "directory": str(directory),
        "status": "interrupted" if worst == PENDING else worst,
        "emulated": any(point["summary"]["emulated"] for point in points if point["summary"]),
        "points": points,
    }


def tally(points: list[dict[str, Any]]) -> str:
    """Empty if no point has fallen short.

    >>> tally([{"status": status} for status in (FAILED, COMPLETE, DAMAGED, FAILED)])
    '1 damaged, 2 failed'
    """
    counts = Counter(point["status"] for point in points)
    return ", ".join(f"{counts[status]} {status}" for status in (DAMAGED, FAILED) if counts[status])


def only_stepped(point: dict[str, Any]) -> bool:
    """It is damaged by a level step, and has not missed too many slots."""
    return bool(point["status"] == DAMAGED and point["missed_share"] <= float(damage.MOST_MISSED))


def shortfall(point: dict[str, Any]) -> str | None:
    """What is wrong with a failed or a damaged point, as the end of a sentence."""
    if point["status"] == FAILED:
        return f"failed: {point['error']}"
    if only_stepped(point):
        return "is damaged: a link's level stepped, so its figures mix two levels"
    if point["status"] == DAMAGED:
        return f"is damaged: {100 * point['missed_share']:.1f} % of a link's slots were missed"
    return None
