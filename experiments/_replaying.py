"""A replay, from a recorded run's directory to a new run."""

import json
import sqlite3
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from calibration.profile import Profile
from experiments import _trial
from radios.files import expanded
from testbed import ownership
from testbed.errors import BadInput, RunFailed
from testbed.runlog import FILE_NAME
from testbed.runlog.recording import FOLDER
from testbed.runlog.summary import reading, recorded_slots, summarise
from testbed.runlog.writer import RunWriter
from testbed.runtime import replay
from testbed.runtime.calibrating import reciprocity_maps
from testbed.scenario import Scenario, resolve

# All else was settled when the samples were sent.
_RECEIVER_KEYS = (
    "schemes",
    "slots",
    "gnb.receiver",
    "windowing.fixed_receive",
    "windowing.timing_margin",
    "windowing.ramp",
)


def _scenarios(stored: str, overrides: Iterable[tuple[str, Any]], recorded_slots: int) -> tuple[Scenario, Scenario]:
    """The recorded one, and the replay's."""
    overrides = list(overrides)
    for key, _ in overrides:
        if key not in _RECEIVER_KEYS and key.partition(".")[0] != "thresholds":
            raise BadInput(f"a replay cannot change {key}; it can change {', '.join(_RECEIVER_KEYS)} and thresholds")
    tables = json.loads(stored)
    # The trial's thresholds may name schemes that the replay does not run.
    kept = tables | {"thresholds": None} if any(key == "schemes" for key, _ in overrides) else tables
    scenario = resolve(
        {key: value for key, value in kept.items() if value is not None}, [("slots", recorded_slots), *overrides]
    )
    if scenario.slots > recorded_slots:
        raise BadInput(f"the recording has {recorded_slots} slots, not {scenario.slots}")
    # Nor need the package be installed that one of its schemes came from.
    recorded = resolve(tables | {"schemes": scenario.schemes, "thresholds": None})
    return recorded.model_copy(update={"schemes": tuple(tables["schemes"])}), scenario


def run_again(
    source: Path, overrides: Iterable[tuple[str, Any]], out: str | None, progress: Callable[[int, int], None]
) -> dict[str, Any]:
    source = source.parent if source.name in (FILE_NAME, FOLDER) and (source.parent / FILE_NAME).is_file() else source
    with reading(source) as database:
        run = database.execute("SELECT * FROM run").fetchone()
        if not (slots := recorded_slots(database)):
            advice = "give --record to `testbed run`, with a limit that holds a slot"
            if run["replay_of"]:
                advice = f"it is a replay of {run['replay_of']}, so name that"
            raise BadInput(f"{source} has no recording: {advice}")
        recorded, scenario = _scenarios(run["scenario"], overrides, slots)
        caveats = replay.caveats(recorded.trial(), scenario.trial())
        if slots < recorded.slots:
            caveats.append(f"the recording holds {slots} of its trial's {recorded.slots} slots")
        if expanded(out or "runs").resolve().is_relative_to(source.resolve()):
            raise BadInput(f"a replay leaves {source} as it is: give an --out outside it")
        replay.verify(source, database, scenario.slots)
        profile = Profile.model_validate_json(run["calibration"]) if run["calibration"] else None
        maps = reciprocity_maps(recorded.trial(), profile) if profile else {}
        directory = _trial.choose_directory(f"{source.resolve().name.replace('.', '-')}-replay", out)
        _trial.refuse_sweep(directory)
        with ownership.for_caller(directory):  # SQLite gives its other files to the owner of the log
            log = RunWriter(directory, scenario, profile)
        with log:
            try:
                nodes = list(map(dict, database.execute("SELECT * FROM nodes")))
                events = [{"slot": None, "message": caveat} for caveat in caveats]
                events += map(dict, database.execute("SELECT * FROM events WHERE slot < ?", [scenario.slots]))
                log.mark_replay(source, run["emulated"], recorded.block_slots, nodes=nodes, events=events)
                progress(0, scenario.slots)
                for rows, wall_s in replay.Replay(source, database, recorded.trial(), scenario.trial(), maps).slots():
                    log.add_slot(rows, wall_s)
                    progress(rows.slot + 1, scenario.slots)
            except (OSError, sqlite3.Error) as error:
                raise RunFailed(f"the replay in {directory} cannot go on: {error}") from error
    return summarise(directory)
