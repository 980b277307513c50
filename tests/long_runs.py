"""Starting a run that would last for hours, and looking into its log."""

import json
import signal
import sqlite3
from contextlib import closing

import experiments
from testbed.runtime.inprocess import simulate
from tests.processes import started, wait_for
from tests.support import scenario


def long_run(out, *words, preset="paper"):
    return started("run", preset, "--slots", 100_000, "--out", out, "--json", *words)


def query(out, sql, *values):
    with closing(sqlite3.connect(f"file:{out}/run.sqlite?mode=ro", uri=True)) as database:
        return database.execute(sql, values).fetchall()


def assert_whole(out):
    """Slots are numbered without a gap, and each has every row just once."""
    result = experiments.summary(out)
    slots, rows = result["slots"], len(result["schemes"]) * len(result["scenario"]["ue"])
    assert query(out, "PRAGMA integrity_check") == [("ok",)]
    assert query(out, "SELECT slot, COUNT(*) FROM downlink GROUP BY slot") == [(slot, rows) for slot in range(slots)]
    assert {ue["slots"] for scheme in result["schemes"].values() for ue in scheme["ues"].values()} == {slots}
    return result


def wait_for_return(out, name, ue=None, restarts=1):
    def measured_again():
        newest = query(out, "SELECT fault FROM downlink WHERE ue = ? ORDER BY slot DESC LIMIT 12", ue or name)
        return experiments.summary(out)["nodes"][name]["restarts"] == restarts and newest == [(None,)] * 12

    wait_for(measured_again, 90)


def interrupt(process):
    process.send_signal(signal.SIGINT)
    stdout, stderr = process.communicate(timeout=50)
    assert process.returncode == 130 and "Traceback" not in stderr, stderr
    return json.loads(stdout)


def assert_only_missed(out, name):
    result = assert_whole(out)
    assert query(out, "SELECT DISTINCT ue FROM downlink WHERE fault NOTNULL") == [(name,)]
    assert query(out, "SELECT TOTAL(blocks) FROM downlink WHERE fault NOTNULL") == [(0,)]
    assert result["faults"][f"{name}: absent"] > 0
    assert result["events"][-1]["message"] == f"{name} has rejoined"
    return result


def assert_as_undisturbed(out):
    """Each slot that a run of `paper` with `none/none` has measured is that of a run in one process."""
    undisturbed = {
        (slot.slot, row.ue, row.score.raw_bit_errors)
        for slot in simulate(scenario(slots=experiments.summary(out)["slots"], schemes=["none/none"]))
        for row in slot.downlink
    }
    assert set(query(out, "SELECT slot, ue, raw_bit_errors FROM downlink WHERE fault ISNULL")) < undisturbed
