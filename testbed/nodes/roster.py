"""The controller's end of the control link. Any wait on it fails as soon as a node does."""

from collections.abc import Iterable, Mapping
from importlib import metadata
from typing import TypeVar

from radios import wire
from radios.deadline import POLL_MS, Deadline
from testbed.errors import RunFailed
from testbed.nodes import messages
from testbed.nodes.children import Children
from testbed.nodes.commands import Command, Outcome
from testbed.nodes.hosts import Hosts

_Awaited = TypeVar("_Awaited", bound=messages.FromNode)


class Roster:
    def __init__(self, server: wire.Server, children: Children, names: list[str], hosts: Hosts) -> None:
        self._server, self._children, self._names, self._hosts = server, children, names, hosts
        self._instances: dict[str, str] = {}
        self._peers: dict[str, bytes] = {}
        self._pulse_peers: dict[str, bytes] = {}
        self._silence: dict[str, Deadline] = {}
        self._opening: set[str] = set()
        self._stops: dict[str, messages.Stop] = {}
        self._closed: dict[str, str | None] = {}

    def send(self, name: str, message: messages.Downward) -> None:
        if isinstance(message, messages.Open):  # UHD holds the GIL while it loads an FPGA, so no heartbeat comes
            self._opening.add(name)
        self._reply(self._peers[name], message)

    def _reply(self, peer: bytes, message: messages.Downward) -> None:
        self._server.socket.send_multipart([peer, message.encode()])

    def gather(
        self, kind: type[_Awaited], names: Iterable[str], seconds: float = messages.SETUP_S
    ) -> dict[str, _Awaited]:
        """One message of a kind from each of these nodes, in whatever order they come."""
        found: dict[str, _Awaited] = {}
        names, deadline = list(names), Deadline(seconds)
        while missing := [name for name in names if name not in found]:
            if deadline.expired():
                raise RunFailed(f"no {kind.__name__.lower()} from {', '.join(missing)} in {seconds:g} s")
            if isinstance(message := self.poll(), kind):
                found[message.node] = message
        return {name: found[name] for name in names}

    def ask(self, orders: Mapping[str, Command]) -> dict[str, Outcome]:
        for name, command in orders.items():
            self.send(name, messages.Order(command=command))
        return {name: each.outcome for name, each in self.gather(messages.Answer, orders, messages.STALL_S).items()}

    def poll(self) -> messages.Upward | None:
        deaths = self._children.deaths()
        message = self._take()
        if isinstance(message, messages.Failed):
            # A node that was killed takes others with it, and it is the one to name.
            killed = [text for name, text in self._children.deaths(killed=True).items() if name != message.node]
            raise RunFailed("; ".join(killed) or f"{message.node} failed: {message.reason}")
        # One that exited by itself has said why, and that message may still be on its way.
        if deaths := (deaths if message is None else self._children.deaths(killed=True)):
            raise RunFailed("; ".join(deaths.values()))
        if silent := self._silent():
            raise RunFailed(f"{', '.join(silent)} stopped answering")
        return message

    def _silent(self) -> list[str]:
        return [name for name, deadline in self._silence.items() if name not in self._opening and deadline.expired()]

    def _objection(self, message: messages.Upward, key_owner: str | None) -> str | None:
        name = message.node
        if name not in self._names:
            return f"this run has no node {name!r}; it waits for {', '.join(self._hosts.remote) or 'none'}"
        if key_owner != (name if self._hosts.keys and name in self._hosts.remote else None):
            return f"this key does not belong to {name}"
        if isinstance(message, messages.Hello) and name not in self._hosts.remote:
            if message.pid != self._children.pid(name):
                return f"the controller starts {name} itself; give it --remote {name}"
        elif name not in self._hosts.remote and name not in self._instances:
            return None
        if self._instances.setdefault(name, message.instance) != message.instance:
            return f"another process is {name} already"
        return None

    def _take(self) -> messages.Upward | None:
        if not self._server.socket.poll(POLL_MS):
            return None
        peer, key_owner, frames = self._server.receive()
        try:
            message = messages.UPWARD.validate_json(frames[0])
        except ValueError:
            return None
        if objection := self._objection(message, key_owner):
            if isinstance(message, messages.Heartbeat):
                self._reply(peer, messages.Stop(reason=f"refused: {objection}"))
            return None
        name = message.node
        self._silence[name] = Deadline(messages.SILENCE_S)
        match message:
            case messages.Heartbeat():
                self._pulse_peers[name] = peer
                self._reply(peer, self._stops.get(name, messages.Pulse()))
            case messages.Hello():
                self._peers[name] = peer
                if message.release != (release := metadata.version("sdr-testbed")):
                    return messages.Failed(node=name, reason=f"it has release {message.release}, not {release}")
            case messages.Ready():
                self._opening.discard(name)
            case messages.Closed():
                self._closed[name] = message.problem
        return message

    def dismiss(self, names: list[str], reason: str | None) -> list[str]:
        """Stop these nodes, and wait until their radios are shut down. Returns what went wrong with that."""
        for name in names:
            self._stops[name] = messages.Stop(reason=reason)
            if name in self._pulse_peers:
                self._reply(self._pulse_peers[name], self._stops[name])
        deadline = Deadline(messages.CLOSE_S)
        while not deadline.expired():
            gone = {*self._closed, *self._silent(), *self._children.deaths()}
            if self._take() is None and all(name in gone or name not in self._peers for name in names):
                break
        return [f"{name}: {problem}" for name in names if (problem := self._closed.get(name))]
