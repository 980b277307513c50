"""Leads the nodes through a run, logging what they report, or through a calibration."""

import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from calibration.profile import Profile
from radios import wire
from radios.deadline import Deadline
from testbed.errors import RunFailed
from testbed.nodes import messages
from testbed.nodes.air import air_config
from testbed.nodes.calibrator import Calibrator, start_cell
from testbed.nodes.csi import IdealFeed
from testbed.nodes.hosts import Hosts
from testbed.nodes.joining import Joiner
from testbed.nodes.reports import GnbReport, UeReport
from testbed.nodes.roster import Roster
from testbed.nodes.session import Session
from testbed.runlog.rows import SlotRows
from testbed.runlog.writer import RunWriter
from testbed.scenario import Scenario

Progress = Callable[[int, int], None]  # steps done, steps in all
Enough = Callable[[SlotRows], bool]  # told of each slot; true ends the run early, as complete


def conduct(
    scenario: Scenario,
    directory: Path,
    hosts: Hosts,
    profile: Profile | None,
    progress: Progress,
    enough: Enough | None = None,
) -> None:
    """Run a scenario into a new run log. However it ends, the log says so and no node is left."""
    with wire.Server() as server:
        session = Session(scenario, hosts, server)
        with RunWriter(directory, scenario, profile) as log:
            try:
                progress(0, scenario.slots)
                with session.nodes(directory / "nodes.log") as roster:
                    hellos = roster.gather(messages.Hello, scenario.processes)
                    for name, hello in hellos.items():
                        log.add_node(name, hello.pid, scenario.nodes[name].radio if name in scenario.nodes else None)
                    for name, identity in session.open_radios(roster, hellos):
                        log.describe_node(name, identity)
                    _measure(scenario, roster, log, profile, progress, enough)
            except (OSError, sqlite3.Error) as error:
                raise RunFailed(f"the run in {directory} cannot go on: {error}") from error


def calibrate(scenario: Scenario, hosts: Hosts, progress: Progress) -> Profile:
    with wire.Server() as server, tempfile.TemporaryDirectory() as scratch:
        session = Session(scenario, hosts, server)
        progress(0, 1)
        with session.nodes(Path(scratch, "nodes.log")) as roster:
            identities = dict(session.open_radios(roster, roster.gather(messages.Hello, scenario.processes)))
            return Calibrator(scenario, roster.ask, start_cell(scenario, roster.ask, None)).measure(
                identities, progress
            )


def _ideal_reports(scenario: Scenario, roster: Roster, joiner: Joiner) -> Iterator[GnbReport | UeReport]:
    for name in scenario.nodes:
        roster.send(name, messages.Start())
    feed = IdealFeed(scenario.cell(), air_config(scenario))
    orders = feed.first()
    stall = Deadline(2 * messages.STALL_S)  # after the radios' own time-outs, which say more
    while not joiner.finished:
        while orders:
            name, command = orders.pop()
            roster.send(name, messages.Order(command=command))
        if stall.expired():
            raise RunFailed(f"no report from {', '.join(joiner.missing())} in {stall.seconds:g} s")
        if isinstance(message := roster.poll(), messages.Report):
            stall.renew()
            orders = feed.after(message.report)
            yield message.report


def _measure(
    scenario: Scenario,
    roster: Roster,
    log: RunWriter,
    profile: Profile | None,
    progress: Progress,
    enough: Enough | None,
) -> None:
    joiner = Joiner(scenario.cell())
    if scenario.ideal:
        reports = _ideal_reports(scenario, roster, joiner)
    else:
        sequencer = start_cell(scenario, roster.ask, profile)
        log.set_gains(sequencer.rx_gains_db)
        reports = sequencer.reports()
    started_s = time.monotonic()
    for report in reports:
        for rows in joiner.add(report):
            log.add_slot(rows, time.monotonic() - started_s)
            progress(rows.slot + 1, scenario.slots)
            if enough and enough(rows):
                return
