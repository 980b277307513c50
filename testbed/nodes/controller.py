"""Starts the nodes, sets them up, leads them through the exchanges, and logs what they report."""

import sqlite3
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from radios import wire
from radios.deadline import Deadline
from radios.interface import RadioError
from radios.settings import LOOPBACK
from testbed.cell import EMULATOR
from testbed.errors import BadInput, RunFailed
from testbed.nodes import messages
from testbed.nodes.air import air_config
from testbed.nodes.children import Children
from testbed.nodes.hosts import Hosts
from testbed.nodes.joining import Joiner
from testbed.nodes.reports import GnbReport, UeReport
from testbed.nodes.roster import Roster
from testbed.nodes.sequencer import Sequencer
from testbed.runlog.writer import RunWriter
from testbed.scenario import Scenario

Progress = Callable[[int, int], None]  # slots logged, slots in all


def conduct(scenario: Scenario, directory: Path, hosts: Hosts, progress: Progress) -> None:
    """Run a scenario into a new run log. However it ends, the log says so and no node is left."""
    with wire.Server() as server:
        try:
            address = server.bind().address
            if hosts.listen:
                server.bind(hosts.listen, hosts.keys, hosts.admitted)
        except RadioError as error:
            raise BadInput(str(error)) from None
        with RunWriter(directory, scenario) as log:
            try:
                with Children(directory / "nodes.log") as children:
                    progress(0, scenario.slots)
                    for name in scenario.processes:
                        if name not in hosts.remote:
                            children.start(name, address)
                    _lead(scenario, Roster(server, children, scenario.processes, hosts), hosts, log, progress)
            except (OSError, sqlite3.Error) as error:
                raise RunFailed(f"the run in {directory} cannot go on: {error}") from error


def _lead(scenario: Scenario, roster: Roster, hosts: Hosts, log: RunWriter, progress: Progress) -> None:
    reason: str | None = "the run was interrupted"
    try:
        _set_up(scenario, roster, hosts, log)
        _measure(scenario, roster, log, progress)
        reason = None
    except Exception as error:
        reason = f"the run failed: {error}"
        raise
    finally:
        # The emulator goes last, since the nodes need their devices to silence them.
        problems = roster.dismiss(list(scenario.nodes), reason)
        roster.dismiss([EMULATOR] * scenario.emulated, reason)
        if problems and not reason:
            raise RunFailed("; ".join(problems))
        for problem in problems * (not scenario.emulated):
            print(f"warning: {problem}", file=sys.stderr)


def _set_up(scenario: Scenario, roster: Roster, hosts: Hosts, log: RunWriter) -> None:
    hellos = roster.gather(messages.Hello, scenario.processes)
    for name, hello in hellos.items():
        log.add_node(name, hello.pid, scenario.nodes[name].radio if name in scenario.nodes else None)
    air = None
    if scenario.emulated:
        listen = f"tcp://{wire.host_of(hosts.listen)}:*" if hosts.listen and EMULATOR not in hosts.remote else None
        admitted = {hellos[name].air_key: name for name in scenario.nodes}
        roster.send(EMULATOR, messages.SetUpAir(air=air_config(scenario), listen=listen, admitted=admitted))
        air = roster.gather(messages.AirReady, [EMULATOR])[EMULATOR]

    for name in scenario.nodes:
        settings, emulator = scenario.settings(name), None
        if air and settings.radio == LOOPBACK:
            emulator = air.public if air.public and {name, EMULATOR} & set(hosts.remote) else air.local
        elif air:
            settings = replace(settings, radio=air.radios[name], serial=None)
        roster.send(
            name,
            messages.SetUpNode(
                cell=scenario.cell(),
                settings=settings,
                ideal=scenario.ideal,
                phased=scenario.phased,
                emulator=emulator,
            ),
        )
    serials: dict[str, str] = {}
    # One at a time: two processes that open USB devices at once can find each other's busy.
    for name in scenario.nodes:
        roster.send(name, messages.Open())
        identity = roster.gather(messages.Ready, [name])[name].identity
        log.describe_node(name, identity)
        if identity.serial and (other := serials.setdefault(identity.serial, name)) != name:
            raise RunFailed(
                f"{other} and {name} have reached the same radio, {identity.serial}: give each its own address"
            )


def _ideal_reports(scenario: Scenario, roster: Roster, joiner: Joiner) -> Iterator[GnbReport | UeReport]:
    for name in scenario.nodes:
        roster.send(name, messages.Start())
    stall = Deadline(2 * messages.STALL_S)  # after the radios' own time-outs, which say more
    while not joiner.finished:
        if stall.expired():
            raise RunFailed(f"no report from {', '.join(joiner.missing())} in {stall.seconds:g} s")
        if isinstance(message := roster.poll(), messages.Report):
            stall.renew()
            yield message.report


def _measure(scenario: Scenario, roster: Roster, log: RunWriter, progress: Progress) -> None:
    joiner = Joiner(scenario.cell())
    if scenario.ideal:
        reports = _ideal_reports(scenario, roster, joiner)
    else:
        drop_slots = scenario.emulator.drop_slots if scenario.emulated else None
        sequencer = Sequencer(scenario.cell(), scenario.phased, roster.ask, drop_slots)
        log.set_gains(sequencer.start_up())
        reports = sequencer.reports()
    started_s = time.monotonic()
    for report in reports:
        for rows in joiner.add(report):
            log.add_slot(rows, time.monotonic() - started_s)
            progress(rows.slot + 1, scenario.slots)
