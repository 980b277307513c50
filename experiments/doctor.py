"""Checks an install and a scenario's radios, and gives the fix for what is wrong. Nothing is transmitted."""

import json
import platform
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from typing import Literal

import numpy as np
import zmq

from experiments import doctor_probe
from radios import drivers
from radios.emulated import Devices
from radios.emulator.own_clocks.air import OwnClocks
from radios.interface import MissingLibrary, RadioError
from radios.settings import LOOPBACK, Settings, is_emulated
from testbed.emulation.config import air_config
from testbed.errors import BadInput
from testbed.scenario import Scenario

_OPEN_S = 120  # a device may first load its FPGA
_STREAM_S = 3.0
_VIRTUAL_STREAM_S = 0.2  # that clock waits for the host, so a longer stream would show nothing more


@dataclass(frozen=True)
class Check:
    name: str
    # warning: a run may suffer. unused: it does not work, and nothing asked for needs it.
    status: Literal["ok", "warning", "unused", "problem"]
    detail: str
    details: dict[str, str | float] = field(default_factory=dict)  # a radio's firmware, and the settings that it took


def examine(scenario: Scenario | None, only: list[str] | None) -> list[Check]:
    """The install, and the radios of all the nodes or of `only` these, which are taken to be on this host."""
    nodes = scenario.nodes if scenario else {}
    if unknown := [name for name in only or [] if name not in nodes]:
        raise BadInput(f"--node {unknown[0]}: this scenario's nodes are {', '.join(nodes)}")
    names = list(dict.fromkeys(only or nodes))
    checks = [Check("Python", "ok", f"{platform.python_version()}, with NumPy {np.__version__}")]
    if zmq.has("curve"):
        checks.append(Check("ZeroMQ", "ok", f"{zmq.zmq_version()}, with CURVE keys"))
    else:
        checks.append(Check("ZeroMQ", "problem", "it was built without CURVE. Fix: pip install -I pyzmq"))

    libraries = {kind: driver.library for kind, driver in drivers.DRIVERS.items() if driver.library}
    usable = drivers.DRIVERS.keys() - libraries.keys()
    for kind, title in libraries.items():
        wanted = [nodes[name].radio for name in names if nodes[name].kind == kind]
        try:
            drivers.check_library(wanted[0] if wanted else kind)
        except RadioError as error:
            matters = wanted if scenario else not isinstance(error, MissingLibrary)
            checks.append(Check(title, "problem" if matters else "unused", str(error)))
        else:
            usable.add(kind)
            checks.append(Check(title, "ok", "ready"))

    if scenario:
        for kind, driver in drivers.DRIVERS.items():
            real = [scenario.settings(name) for name in names if nodes[name].kind == kind and not scenario.emulated]
            for setting, fix in driver.examine_host(real):
                checks.append(Check("host", "warning", f"{setting}: {fix}") if fix else Check("host", "ok", setting))
        checks += _check_radios(scenario, names, usable)
    return checks


def _check_radios(scenario: Scenario, names: list[str], usable: set[str]) -> list[Check]:
    checks = []
    owners: dict[str, str] = {}  # the first node to name or reach each radio

    def shared(name: str, marks: list[str]) -> bool:
        for mark in marks:
            if (owner := owners.setdefault(mark, name)) != name:
                fix = "Fix: give each node its own. If they are on different hosts, check each there with --node"
                checks.append(Check(name, "problem", f"{owner} and {name} have the same radio, {mark}. {fix}"))
                return True
        return False

    with ExitStack() as stack:
        emulated, stream_s = {}, _STREAM_S
        if scenario.emulated and not scenario.ideal:
            emulated = stack.enter_context(Devices(OwnClocks(air_config(scenario)))).radios
            stream_s = _STREAM_S if scenario.emulator.clock == "running" else _VIRTUAL_STREAM_S
        for name in names:
            settings = replace(scenario.settings(name), tx_gain_db=None)
            if not is_emulated(settings.radio) and shared(name, drivers.marks(settings)):
                continue
            if name in emulated:
                settings = replace(settings, radio=emulated[name], serial=None)
            if scenario.nodes[name].kind in usable:
                found, mark = _check_apart(name, settings, stream_s)
                if not (mark and shared(name, [mark])):
                    checks += found
    return checks


def _check_apart(name: str, settings: Settings, stream_s: float) -> tuple[list[Check], str | None]:
    """In a process of its own: a vendor's library may crash or hang, and the doctor must outlive that.

    It also returns what tells the radio that answered from any other.
    """
    if settings.radio == LOOPBACK:
        return [Check(name, "ok", "a loopback radio (emulated)")], None
    words = [sys.executable, "-P", "-m", doctor_probe.__name__, json.dumps(asdict(settings)), str(stream_s)]
    try:
        done = subprocess.run(words, capture_output=True, text=True, errors="replace", timeout=_OPEN_S)
    except subprocess.TimeoutExpired:
        fault = f"{settings.radio} gave no answer in {_OPEN_S} s. Fix: power it off and on"
        return [Check(name, "problem", fault)], None
    driver = drivers.driver_of(settings.radio)
    warnings = [Check(name, "warning", text) for text in driver.warnings(done.stderr)]
    try:
        found = doctor_probe.Finding(**json.loads(done.stdout.splitlines()[-1]))
    except (ValueError, IndexError, TypeError):
        last = done.stderr.strip().rpartition("\n")[2]
        return [Check(name, "problem", f"its library crashed, with status {done.returncode}: {last}"), *warnings], None
    warnings += [Check(name, "warning", text) for text in driver.cautions(found.details)]
    return [Check(name, found.status, found.detail, found.details), *warnings], found.mark
