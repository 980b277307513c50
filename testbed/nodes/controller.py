"""Starts the nodes, sets them up, watches them, and logs what they report."""

import sqlite3
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from radios import wire
from radios.deadline import POLL_MS, Deadline
from testbed.cell import EMULATOR
from testbed.errors import RunFailed
from testbed.nodes import messages
from testbed.nodes.air import air_config
from testbed.nodes.children import Children
from testbed.nodes.joining import Joiner
from testbed.runlog.writer import RunWriter
from testbed.scenario import Scenario

Progress = Callable[[int, int], None]  # slots logged, slots in all
_Awaited = TypeVar("_Awaited", bound=messages.FromNode)


class _Nodes:
    """The controller's end of the control link. Any wait on it fails as soon as a node does."""

    def __init__(self, socket: wire.Socket, children: Children, names: list[str]) -> None:
        self._socket = socket
        self._children = children
        self._peers: dict[str, bytes] = {}
        self._silence = {name: Deadline(messages.SETUP_S) for name in names}

    def send(self, name: str, message: messages.Downward) -> None:
        self._socket.send_multipart([self._peers[name], message.encode()])

    def gather(self, kind: type[_Awaited], names: list[str]) -> dict[str, _Awaited]:
        """One message of a kind from each of these nodes, in whatever order."""
        found: dict[str, _Awaited] = {}
        deadline = Deadline(messages.SETUP_S)
        while missing := [name for name in names if name not in found]:
            if deadline.expired():
                raise RunFailed(
                    f"no {kind.__name__.lower()} from {', '.join(missing)} in {deadline.seconds:g} s"
                )
            if isinstance(message := self.poll(), kind):
                found[message.node] = message
        return found

    def poll(self) -> messages.Upward | None:
        if deaths := self._children.deaths():
            raise RunFailed("; ".join(deaths))
        if silent := [name for name, deadline in self._silence.items() if deadline.expired()]:
            raise RunFailed(f"{', '.join(silent)} stopped answering")
        if not self._socket.poll(POLL_MS):
            return None
        peer, *frames = self._socket.recv_multipart()
        try:
            message = messages.UPWARD.validate_json(frames[0])
        except ValidationError:
            return None
        if message.node not in self._silence:
            return None
        self._silence[message.node] = Deadline(messages.SILENCE_S)
        match message:
            case messages.Heartbeat():
                self._socket.send_multipart([peer, frames[0]])
            case messages.Hello():
                self._peers[message.node] = peer
            case messages.Failed():
                raise RunFailed(f"{message.node} failed: {message.reason}")
        return message


def conduct(scenario: Scenario, directory: Path, progress: Progress | None = None) -> None:
    """Run a scenario into a new run log. However it ends, the log says so and no node is left."""
    with RunWriter(directory, scenario) as log:
        try:
            socket, address = wire.listen()
            with socket, Children(directory / "nodes.log") as children:
                radios = {EMULATOR: None, **scenario.radios}
                for name, radio in radios.items():
                    log.add_node(name, children.start(name, address), radio)
                nodes = _Nodes(socket, children, list(radios))
                _set_up(scenario, nodes, progress)
                _measure(scenario, nodes, log, progress)
        except (OSError, sqlite3.Error) as error:
            raise RunFailed(f"the run in {directory} cannot go on: {error}") from error


def _set_up(scenario: Scenario, nodes: _Nodes, progress: Progress | None) -> None:
    if progress:
        progress(0, scenario.slots)
    names = list(scenario.radios)
    nodes.gather(messages.Hello, [EMULATOR, *names])
    nodes.send(EMULATOR, messages.SetUpAir(air=air_config(scenario)))
    address = nodes.gather(messages.Ready, [EMULATOR])[EMULATOR].address
    for name in names:
        nodes.send(name, messages.SetUpNode(cell=scenario.cell(), emulator_address=str(address)))
    nodes.gather(messages.Ready, names)
    for name in names:
        nodes.send(name, messages.Start())


def _measure(scenario: Scenario, nodes: _Nodes, log: RunWriter, progress: Progress | None) -> None:
    joiner = Joiner(scenario.cell())
    started_s = time.monotonic()
    stall = Deadline(2 * messages.STALL_S)  # after the radios' own time-outs, which say more
    while not joiner.finished:
        if stall.expired():
            raise RunFailed(f"no report from {', '.join(joiner.missing())} in {stall.seconds:g} s")
        if isinstance(message := nodes.poll(), messages.Report):
            stall.renew()
            for rows in joiner.add(message.report):
                log.add_slot(rows, time.monotonic() - started_s)
                if progress:
                    progress(rows.slot + 1, scenario.slots)
