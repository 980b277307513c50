"""Which directories a new run may take."""

import shutil
import sqlite3
from contextlib import closing, suppress

import pytest

from testbed.errors import BadInput
from testbed.runlog import vacancy
from testbed.runlog.summary import summarise
from testbed.runlog.writer import RunWriter
from tests.logs import rows
from tests.support import scenario

FIRST, SECOND = scenario(seed=1, slots=1), scenario(seed=2, slots=1)


def end(directory, error=KeyboardInterrupt, slots=0):
    with suppress(error), RunWriter(directory, FIRST, record_bytes=1000) as log:
        for slot in range(slots):
            log.add_slot(rows(slot), 1.0)
        raise error


def kill(directory, slots=0):
    """Leaves the files as they are while a run is going, without its lock."""
    with RunWriter(directory.with_name("live"), FIRST) as log:
        for slot in range(slots):
            log.add_slot(rows(slot), 1.0)
        shutil.copytree(directory.with_name("live"), directory)
        log.stop_early()


@pytest.mark.parametrize("stop", [end, lambda directory: end(directory, OSError), kill])
def test_a_run_without_a_slot_gives_way_and_other_files_stay(tmp_path, stop):
    stop(out := tmp_path / "out")
    (out / "notes.txt").write_text("mine")
    with RunWriter(out, SECOND, record_bytes=1000) as log:
        log.add_slot(rows(0), 1.0)
    assert (summarise(out)["seed"], (out / "notes.txt").read_text()) == (2, "mine")


def with_a_table_of_the_users(directory):
    end(directory)
    with closing(sqlite3.connect(directory / "run.sqlite")) as database:
        database.execute("CREATE TABLE notes (text)")


def with_a_file_in_its_recording(directory):
    end(directory)
    (directory / "recording" / "mine.sigmf-data").write_text("mine")


def on_another_host(directory):
    kill(directory)
    (directory / vacancy.RESERVE).write_text("some other host\n")


def not_a_log(content):
    return lambda directory: (directory.mkdir(), (directory / "run.sqlite").write_text(content))


@pytest.mark.parametrize(
    "occupy",
    [
        lambda directory: end(directory, slots=1),
        lambda directory: kill(directory, slots=1),
        with_a_table_of_the_users,
        with_a_file_in_its_recording,
        on_another_host,
        not_a_log("mine"),
        not_a_log(""),
    ],
)
def test_anything_else_is_kept(tmp_path, occupy):
    occupy(out := tmp_path / "out")
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file() and "-shm" not in path.name}
    with pytest.raises(BadInput, match="already holds a run"):
        RunWriter(out, SECOND)
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.parametrize("locks", [True, False])
def test_a_run_that_is_still_starting_is_kept(tmp_path, monkeypatch, locks):
    def unsupported(*_):
        raise OSError

    if not locks:
        monkeypatch.setattr(vacancy.lock.fcntl, "flock", unsupported)
    with RunWriter(tmp_path, FIRST) as log:
        with pytest.raises(BadInput, match="already holds a run"):
            RunWriter(tmp_path, SECOND)
        log.add_slot(rows(0), 1.0)
    assert (summarise(tmp_path)["seed"], summarise(tmp_path)["slots"]) == (1, 1)
