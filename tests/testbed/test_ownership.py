"""As root with sudo's variables, which is all that a command can see of sudo."""

import os
import signal
import subprocess
import sys

import pytest

import experiments
from testbed import ownership
from testbed.errors import BadInput
from tests.processes import called, command, started, wait_for_slots

CALLER = 4321, 8765
SMALL = ["paper", "--set", "schemes=none/none"]


@pytest.fixture(autouse=True)
def sudo(monkeypatch, tmp_path):
    (probe := tmp_path / "probe").touch()
    try:
        os.chown(probe, *CALLER)
    except OSError:
        pytest.skip("only root can make a file for another user")
    probe.unlink()
    monkeypatch.setenv("SUDO_UID", str(CALLER[0]))
    monkeypatch.setenv("SUDO_GID", str(CALLER[1]))
    monkeypatch.chdir(tmp_path)


def owner(path):
    return path.lstat().st_uid, path.lstat().st_gid


def not_the_callers(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if owner(path) != CALLER}


def test_only_what_is_made_meanwhile_is_the_callers(tmp_path):
    (tmp_path / "before").touch(0o600)
    (tmp_path / "link").symlink_to("before")
    child = "import os; open('by-child', 'w'); print(os.environ['LD_LIBRARY_PATH'])"
    with ownership.for_caller(tmp_path):
        (tmp_path / "folder").mkdir()
        (tmp_path / "link").write_text("root's")
        done = subprocess.run(
            [sys.executable, "-c", child], env=os.environ | {"LD_LIBRARY_PATH": "/opt/iio"}, capture_output=True
        )
    (tmp_path / "after").touch()
    assert not_the_callers(tmp_path) == {"before", "link", "by-child", "after"} and owner(tmp_path / "folder") == CALLER
    assert done.stdout == b"/opt/iio\n"  # the loader drops it if a program seems to gain rights as it starts


def test_no_file_is_made_at_the_end_of_a_link(tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / "nodes.log").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(BadInput, match="link to nowhere"):
        experiments.run("paper", slots=1, out="run")
    assert not (tmp_path / "elsewhere").exists()


@pytest.mark.slow
def test_every_result_is_the_callers_from_the_start_and_after_a_kill(tmp_path):
    with started("run", *SMALL, "--slots", 10**6, "--record", "--out", "deep/down") as process:
        wait_for_slots(tmp_path / "deep/down", process)
        os.killpg(process.pid, signal.SIGKILL)
    assert {"run.sqlite-wal", "nodes.log", "recording"} <= {path.name for path in tmp_path.glob("deep/down/*")}
    assert not not_the_callers(tmp_path)
    for words in (["replay", "deep/down", "--set", "slots=2"], ["export", "deep/down", "--out", "tables/csv"]):
        assert called(*words).returncode == 0
    assert command("sweep", *SMALL, "--slots", 1, "--over", "seed=1", "--out", "sweeps/one").returncode == 0
    assert not not_the_callers(tmp_path) and len(list(tmp_path.glob("*/*/**/run.sqlite"))) == 3
