"""Leads the nodes through a run, logging what they report, or through a calibration."""

import sqlite3
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from calibration.profile import Profile
from radios import wire
from radios.deadline import POLL_S
from radios.interface import RadioError
from radios.links.ends import LinkServer
from testbed.errors import RunFailed
from testbed.health.incidents import Incident
from testbed.runlog.rows import SlotRows
from testbed.runlog.writer import RunWriter
from testbed.runtime.calibrating import Calibrator, start_cell
from testbed.runtime.links import messages
from testbed.runtime.links.hosts import Hosts
from testbed.runtime.links.node_links import NodeLinks
from testbed.runtime.live_nodes import LiveNodes
from testbed.runtime.measuring import Measuring
from testbed.runtime.processes.machine import LabMachine
from testbed.runtime.sample_tap import Tap, publishing
from testbed.runtime.session import Session
from testbed.scenario import Scenario

_RELEASE_S = 5.0

Progress = Callable[[int, int], None]  # steps done, steps in all
Enough = Callable[[SlotRows], bool]  # told of each slot; true ends the run early, as complete


@dataclass(frozen=True)
class Watching:
    """What is kept or shown of a run besides its counts. None of it changes a result."""

    live: bool = False
    record_bytes: int | None = None  # at most
    taps: tuple[Tap, ...] = ()


def conduct(
    scenario: Scenario,
    directory: Path,
    hosts: Hosts,
    profile: Profile | None,
    progress: Progress,
    enough: Enough = lambda _: False,
    watching: Watching = Watching(),
    machine: LabMachine | None = None,
) -> None:
    """Run a scenario into a new run log. However it ends, the log says so and no node is left."""
    trial = replace(scenario.trial(), live=watching.live, clips=bool(watching.record_bytes or watching.taps))
    machine = machine or LabMachine()
    with LinkServer(machine.listen()) as server, publishing(watching.taps) as publish:
        session = Session(machine, scenario, hosts, server, trial)

        def told(rows: SlotRows) -> bool:
            publish(rows.clips)
            progress(rows.slot + 1, scenario.slots)
            return enough(rows)

        with session.networks(), RunWriter(directory, scenario, profile, watching.record_bytes) as log:
            try:
                progress(0, scenario.slots)
                with ExitStack() as afterwards, session.nodes(directory / "nodes.log") as links:
                    afterwards.callback(_log_last_drops, session, links, log)
                    _measure(session, links, log, profile, told)
            except (OSError, sqlite3.Error) as error:
                raise RunFailed(f"the run in {directory} cannot go on: {error}") from error


def calibrate(scenario: Scenario, hosts: Hosts, progress: Progress) -> Profile:
    """Start a scenario's nodes, measure their radios and links, and stop them again."""
    machine = LabMachine()
    with LinkServer(machine.listen()) as server, tempfile.TemporaryDirectory() as scratch:
        session = Session(machine, scenario, hosts, server)
        progress(0, 1)
        with ExitStack() as afterwards, session.nodes(Path(scratch, "nodes.log")) as links:
            afterwards.callback(_warn_of_drops, links)
            identities = dict(session.open_radios(links, links.gather(messages.Hello, scenario.processes)))
            nodes = LiveNodes(session, links)
            return Calibrator(scenario, nodes, start_cell(scenario, nodes, None)).measure(identities, progress)


def release_nodes(hosts: Hosts, machine: LabMachine | None = None) -> None:
    """A series of runs is over: the nodes on other hosts need wait for no more. It raises nothing."""
    if not hosts.listen:
        return
    machine, waiting = machine or LabMachine(), set(hosts.remote)
    stop, deadline = messages.Stop(reason=None, then="run over").encode(wire.new_run_id()), machine.deadline(_RELEASE_S)
    with LinkServer(machine.listen()) as server, suppress(RadioError):
        server.listener.bind(hosts.listen, hosts.keys, hosts.admitted)
        while waiting and not deadline.expired():
            machine.wait([server], POLL_S)
            while delivery := server.receive():
                with suppress(ValueError):
                    message = messages.UPWARD.validate_json(delivery.parts(1)[0])
                    if isinstance(message, messages.Heartbeat):
                        server.send(delivery.peer, stop)
                    elif isinstance(message, messages.Closed):
                        waiting.discard(message.node)


def _warn_of_drops(links: NodeLinks) -> None:
    for note in links.new_drop_notes():
        print(f"warning: {note}", file=sys.stderr)


def _log_drops(session: Session, links: NodeLinks, log: RunWriter) -> None:
    for note in links.new_drop_notes():
        log.add_event(note)
    log.set_dropped(links.drops.count, {name: links.dropped_by(name) for name in session.scenario.processes})


def _log_last_drops(session: Session, links: NodeLinks, log: RunWriter) -> None:
    """With the nodes' last words, however the run ended. A log that has failed must not hide why it ended."""
    with suppress(OSError, sqlite3.Error):
        _log_drops(session, links, log)


def _measure(session: Session, links: NodeLinks, log: RunWriter, profile: Profile | None, told: Enough) -> None:
    scenario, watch = session.scenario, None
    hellos = links.gather(messages.Hello, scenario.processes)
    for name, hello in hellos.items():
        log.add_node(name, hello.pid, scenario.nodes[name].radio if name in scenario.nodes else None)
    for name, identity in session.open_radios(links, hellos):
        log.describe_node(name, identity)

    def warn(text: str) -> None:
        log.add_event(text)
        print(f"warning: {text}", file=sys.stderr)

    nodes = LiveNodes(session, links)
    if not scenario.ideal:
        started = start_cell(scenario, nodes, profile, warn)
        log.set_gains(started.rx_gains_db)
        watch = started.watch

    def tell(incident: Incident) -> None:
        log.add_incident(incident)
        print(f"warning: {incident.message}", file=sys.stderr)

    measuring = Measuring(session, links, nodes, log, watch, tell)
    try:
        for rows in measuring.slots():
            log.add_slot(rows, rows.wall_s)
            _log_drops(session, links, log)
            if told(rows):
                log.stop_early()
                return
    except (RunFailed, KeyboardInterrupt):
        log.add_last_slots(measuring.rest())
        raise
    measuring.rest()
