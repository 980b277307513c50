"""One seed's run, from the first process to the last."""

import io
import random
import re
import sqlite3
import tempfile
from contextlib import redirect_stderr, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from radios.emulator.own_clocks.transceiver import FOREVER, Transceiver
from testbed.cell import CONTROLLER
from testbed.errors import RunFailed
from testbed.runlog.summary import reading, summarise
from testbed.runtime.controller import conduct
from testbed.runtime.links.hosts import Hosts
from testbed.simulator.cells import Cell
from testbed.simulator.faults import Fault
from testbed.simulator.machine import ADDRESS, Lab, SimulatedMachine
from testbed.simulator.network import Connection

_GNB_REPORT = re.compile(rb'"gnb":\[\{"exchange":(\d+),')
LIMIT_S = 600.0  # of virtual time, by which every process must have ended


@dataclass
class Night:
    """What came of it."""

    # Those that came before the run's end, each with the first slot that the gNB had yet to report.
    injected: dict[Fault, int] = field(default_factory=dict)
    ended: bool = False
    seconds: float = 0.0  # of virtual time
    transmitting: list[str] = field(default_factory=list)  # once every process has ended
    errors: list[BaseException] = field(default_factory=list)  # that no code caught
    summary: dict[str, Any] = field(default_factory=dict)
    downlink: list[sqlite3.Row] = field(default_factory=list)
    uplink: list[sqlite3.Row] = field(default_factory=list)
    printed: str = ""  # by all processes, each line with its time


class _Stamped(io.StringIO):
    def __init__(self, lab: Lab) -> None:
        super().__init__()
        self._lab, self._fresh = lab, True

    def write(self, text: str) -> int:
        stamp = f"{self._lab.scheduler.now_s:7.2f}  " if self._fresh else ""
        self._fresh = text.endswith("\n")
        return super().write(stamp + text)


def _schedule(lab: Lab, cell: Cell, seed: int, faults: list[Fault], night: Night, printed: _Stamped) -> None:
    """The network shows when the air is there, when measuring begins, and how far it has come."""
    trial, waiting, next_slot = cell.scenario.trial(), dict(enumerate(faults)), 0

    def inject(index: int, fault: Fault) -> None:
        if lab.machines[CONTROLLER].own.status is None:
            print(f"FAULT: {fault}", file=printed)
            night.injected[fault] = next_slot
            fault.kind.inject(lab, fault.node, random.Random(f"fault {seed} {index}"))

    def observe(_: Connection, frame: bytes) -> bytes:
        nonlocal next_slot
        if reported := _GNB_REPORT.search(frame):
            next_slot = max(next_slot, trial.exchange(int(reported[1])).slots[0])
        for index, fault in list(waiting.items()):
            if reported and fault.at_s is not None:
                lab.scheduler.after(fault.at_s, partial(inject, index, waiting.pop(index)))
            elif fault.at_s is None and b'"kind":"air-ready"' in frame:
                inject(index, waiting.pop(index))
        return frame

    lab.network.filters.append(observe)


def live_through(seed: int, cell: Cell, faults: list[Fault]) -> Night:
    """Run this cell with these faults. The seed draws their details, and the hosts' timing."""
    lab, night = Lab(seed, cell.remote, cell.work_s), Night()
    controller = lab.machines[CONTROLLER] = SimulatedMachine(lab, CONTROLLER, CONTROLLER)
    hosts = Hosts(cell.remote, ADDRESS if cell.remote else None)
    with tempfile.TemporaryDirectory() as scratch, redirect_stderr(_Stamped(lab)) as printed:
        directory = Path(scratch)

        def main() -> None:
            with suppress(RunFailed):  # the log has it
                conduct(cell.scenario, directory, hosts, None, lambda *_: None, machine=controller)

        lab.scheduler.start(controller.own, main)
        for name in cell.remote:
            lab.start(name)
        _schedule(lab, cell, seed, faults, night, printed)

        def is_over() -> bool:
            night.seconds = lab.scheduler.now_s
            return all(process.status is not None for process in lab.scheduler.processes)

        night.ended = lab.scheduler.run(is_over, LIMIT_S)
        night.errors, night.printed = lab.scheduler.errors, printed.getvalue()
        if lab.air:
            night.transmitting = [name for name, radio in lab.air.radios.items() if _loops(radio)]
        night.summary = summarise(directory)
        with reading(directory) as database:
            night.downlink = database.execute("SELECT * FROM downlink ORDER BY slot, ue, scheme").fetchall()
            night.uplink = database.execute("SELECT * FROM uplink ORDER BY slot, ue, tx_scheme").fetchall()
    return night


def _loops(radio: Transceiver) -> bool:
    """A burst that is queued ends by itself."""
    return any(emission.end == FOREVER for emission in radio.emissions)
