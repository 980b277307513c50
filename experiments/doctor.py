"""Checks an install and a scenario's radios, and gives the fix for what is wrong. Nothing is transmitted."""

import json
import platform
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from typing import Literal

import numpy as np
import zmq

from radios import hardware
from radios.emulator.bench import Bench
from radios.emulator.devices import Devices
from radios.interface import Device, MissingLibrary, RadioError
from radios.settings import LOOPBACK, Settings
from testbed.errors import BadInput
from testbed.nodes.air import air_config
from testbed.scenario import Scenario

_LIBRARIES = {"pluto": "libiio and pyadi-iio", "usrp": "UHD"}
_OPEN_S = 120  # a USRP may first load its FPGA
_SAMPLES = 1 << 16
_SILENT_DBFS = -70.0  # at full gain, any live receiver's own noise is well above this


@dataclass(frozen=True)
class Check:
    name: str
    status: Literal["ok", "unused", "problem"]  # unused: it does not work, and nothing asked for needs it
    detail: str


def examine(scenario: Scenario | None, only: list[str] | None) -> list[Check]:
    nodes = scenario.nodes if scenario else {}
    if unknown := [name for name in only or [] if name not in nodes]:
        raise BadInput(f"--node {unknown[0]}: this scenario's nodes are {', '.join(nodes)}")
    names = only or list(nodes)
    checks = [Check("Python", "ok", f"{platform.python_version()}, with NumPy {np.__version__}")]
    if zmq.has("curve"):
        checks.append(Check("ZeroMQ", "ok", f"{zmq.zmq_version()}, with CURVE keys"))
    else:
        checks.append(Check("ZeroMQ", "problem", "it was built without CURVE. Fix: pip install -I pyzmq"))

    usable = {LOOPBACK}
    for kind, title in _LIBRARIES.items():
        wanted = [nodes[name].radio for name in names if nodes[name].kind == kind]
        try:
            hardware.check_library(wanted[0] if wanted else kind)
        except RadioError as error:
            matters = wanted if scenario else not isinstance(error, MissingLibrary)
            checks.append(Check(title, "problem" if matters else "unused", str(error)))
        else:
            usable.add(kind)
            checks.append(Check(title, "ok", "ready"))

    if scenario:
        with ExitStack() as stack:
            emulated = {}
            if scenario.emulated and not scenario.ideal:
                emulated = stack.enter_context(Devices(Bench(air_config(scenario)))).radios
            for name in names:
                settings = replace(scenario.settings(name), tx_gain_db=None)
                if name in emulated:
                    settings = replace(settings, radio=emulated[name], serial=None)
                if nodes[name].kind in usable:
                    checks.append(_check_apart(name, settings))
    return checks


def _check_apart(name: str, settings: Settings) -> Check:
    """In a process of its own: a vendor's library may crash or hang, and the doctor must outlive that."""
    if settings.radio == LOOPBACK:
        return Check(name, "ok", "a loopback radio (emulated)")
    words = [sys.executable, "-P", "-m", __name__, name, json.dumps(asdict(settings))]
    try:
        done = subprocess.run(words, capture_output=True, text=True, errors="replace", timeout=_OPEN_S)
    except subprocess.TimeoutExpired:
        return Check(name, "problem", f"{settings.radio} gave no answer in {_OPEN_S} s. Fix: power it off and on")
    try:
        return Check(**json.loads(done.stdout.splitlines()[-1]))
    except (ValueError, IndexError):
        last = done.stderr.strip().rpartition("\n")[2]
        return Check(name, "problem", f"its library crashed, with status {done.returncode}: {last}")


def _check_radio(name: str, settings: Settings) -> Check:
    try:
        with hardware.open_device(settings) as radio:
            levels = _listen(radio, settings.rx_gain_db)
            return Check(name, "ok", f"{radio.identity.model}, serial {radio.identity.serial}; {levels}")
    except RadioError as error:
        return Check(name, "problem", str(error))


def _listen(radio: Device, fixed_db: float | None) -> str:
    low_db, high_db = radio.rx_gain_range_db
    gain_db = radio.set_rx_gain(round((low_db + high_db) / 2) if fixed_db is None else fixed_db)
    usual = radio.capture(_SAMPLES)
    if "clipped" in usual.faults:
        raise RadioError(
            f"the receiver clips at a gain of {gain_db:g} dB although the cell is silent. Fix: find the other "
            "transmitter, or move carrier.frequency_hz; add attenuation, or lower rx_gain_db"
        )
    if usual.faults:
        raise RadioError("samples are being lost. Fix: use a USB 3 port or a faster link, or a lower sample_rate_hz")
    radio.set_rx_gain(high_db)
    usual_dbfs, loudest_dbfs = (
        10 * np.log10(np.var(capture.samples) + 1e-15) for capture in (usual, radio.capture(_SAMPLES))
    )
    if loudest_dbfs < _SILENT_DBFS:
        raise RadioError(
            f"the receiver is silent: even at a gain of {high_db:g} dB it gives no noise. Fix: power it off and "
            "on, and check rx_antenna; if it stays silent, its input may have been burnt by too much power"
        )
    return f"it hears {usual_dbfs:.0f} dBFS at a gain of {gain_db:g} dB"


if __name__ == "__main__":
    print(json.dumps(asdict(_check_radio(sys.argv[1], Settings(**json.loads(sys.argv[2]))))))
