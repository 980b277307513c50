"""Builds the plugin, and runs the files beside this one in a network namespace that has only loopback."""

import fcntl
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from tests.processes import command, pytest_in_namespace
from tests.sandbox import pytest_in_sandbox
from tests.support import ROOT, absent

HERE = Path(__file__).parent
NUMPY_2 = int(np.__version__.split(".")[0]) >= 2


@pytest.fixture(scope="module")
def uhd_path(tmp_path_factory):
    """A PYTHONPATH with this checkout and the system's UHD in it, and none of the system's other packages."""
    found = find_spec("uhd")
    package = Path(found.origin).parent if found else Path("/usr/lib/python3/dist-packages/uhd")
    if not list(package.glob("libpyuhd*cpython-{}{}-*".format(*sys.version_info))):
        absent("UHD is not installed for this Python")
    folder = tmp_path_factory.mktemp("uhd")
    (folder / "uhd").symlink_to(package)
    return os.pathsep.join([str(folder), str(ROOT)])


@pytest.fixture(scope="module")
def plugin_path(uhd_path, tmp_path_factory):
    if NUMPY_2:
        pytest.skip("the system's UHD needs NumPy 1: run `make test-numpy1`, as CI does")
    if not (shutil.which("g++") and Path("/usr/include/uhd/device.hpp").exists()):
        absent("the plugin needs g++, libuhd-dev and libboost-dev")
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "modules"  # one build for all workers
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "emulated.so").exists():
            subprocess.run([HERE / "build.sh", folder], check=True)
    return str(folder)


@pytest.mark.parametrize("name", ["driver.py", "habits.py", "mixing.py", "cell.py", "mishaps.py", "safety.py"])
@pytest.mark.slow
@pytest.mark.uhd
def test_through_the_real_uhd(name, uhd_path, plugin_path):
    pytest_in_namespace(HERE / name, PYTHONPATH=uhd_path, UHD_MODULE_PATH=plugin_path)


@pytest.mark.slow
@pytest.mark.uhd
def test_ping_through_the_real_uhd(uhd_path, plugin_path):
    target = f"{ROOT}/tests/experiments/sandboxed_traffic.py::test_ping_on_emulated_usrps"
    pytest_in_sandbox(target, "ping", PYTHONPATH=uhd_path, UHD_MODULE_PATH=plugin_path)


def test_the_doctor_finds_uhd_under_numpy_2_before_it_can_crash_uhd_770(uhd_path):
    done = command("doctor", env=os.environ | {"PYTHONPATH": uhd_path})  # it imports UHD and opens nothing
    (line,) = (line for line in done.stdout.splitlines() if " UHD: " in line)
    assert "Traceback" not in done.stderr
    assert (line.split()[0], "pip install 'numpy<2'" in line) == (("problem", True) if NUMPY_2 else ("ok", False))


def test_a_missing_uhd_is_explained_before_anything_starts_uhd_733_866_577(tmp_path):
    (tmp_path / "uhd.py").write_text("raise ModuleNotFoundError(name='uhd')")
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "UHD_MODULE_PATH": str(tmp_path)}
    assert "unused   UHD" in command("doctor", env=environment).stdout
    done = command("run", "lab-usrp", "--out", tmp_path / "run", env=environment)
    assert done.returncode == 2 and "apt install python3-uhd" in done.stderr
    assert not (tmp_path / "run").exists()
