"""The controller's links to the nodes. Any wait on them fails as soon as a node does, unless that one is spared."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import Literal, TypeVar

from radios import wire
from radios.deadline import POLL_S
from radios.drops import Drops, other_run, why_unreadable
from radios.links.ends import LinkServer
from radios.links.machine import Machine
from testbed.errors import RunFailed
from testbed.nodes.reports import ABSENT
from testbed.runtime.links import messages
from testbed.runtime.links.hosts import Hosts
from testbed.runtime.links.registration import Instance, Registered, Registration
from testbed.runtime.links.resets import Reset, Resets
from testbed.runtime.processes.children import Children
from testbed.schedules.orders import Command, Outcome

_Awaited = TypeVar("_Awaited", bound=messages.FromNode)

_REDIAL_S = 2.5  # within which a process that lives has connected again

LossKind = Literal["died", "frozen", "unreachable", "closed", "garbled", "radio", "error"]
_LOSSES: dict[messages.Failure, LossKind] = {"radio": "radio", "signal": "died", "error": "error"}


@dataclass(frozen=True)
class Loss:
    """A spared node's life has been given up."""

    node: str
    kind: LossKind
    reason: str


Event = messages.Upward | Loss


class NodeLinks:
    def __init__(
        self, machine: Machine, server: LinkServer, children: Children, names: list[str], hosts: Hosts, run: str
    ) -> None:
        self._machine, self._server, self.children, self._hosts, self._run = machine, server, children, hosts, run
        self._registrations = {name: Registration(machine, name) for name in names}
        self._backlog: deque[Event] = deque()  # what came while something else was awaited
        self._mourned: set[int] = set()  # process ids
        self._dropped: dict[tuple[str, Instance], int] = {}  # these three by life, as it last told them
        self._freezes: dict[tuple[str, Instance], int] = {}
        self._halted_s: dict[tuple[str, Instance], float] = {}
        self.spared: set[str] = set()  # the run goes on without these, and `poll` tells of their loss
        self.lost: set[str] = set()  # nothing is sent to these, until whoever took the `Loss` removes them
        self.resets = Resets(machine)
        self.drops = Drops()  # the controller's own
        self._drops_of = {name: Drops() for name in names}  # only the notes: the counts are by life
        self._told: set[str] = set()

    def new_drop_notes(self) -> list[str]:
        """A sentence for each sender and reason of a dropped message that has not been returned before."""
        records = {"the controller": self.drops} | self._drops_of
        notes = [f"{name} {note}" for name, drops in records.items() for note in drops.notes]
        new = [note for note in notes if note not in self._told]
        self._told.update(new)
        return new

    def dropped_by(self, name: str) -> int:
        """The messages that all of this node's lives have dropped."""
        return sum(count for (node, _), count in self._dropped.items() if node == name)

    def is_registered(self, message: messages.Upward) -> bool:
        """Its sender has not been given up since."""
        life = self._registrations[message.node].life
        return life is not None and life.instance == message.instance

    def send(self, name: str, message: messages.Downward) -> None:
        """To the node's present life. If it has none, the message is discarded."""
        if name not in self.lost and (life := self._registrations[name].life) and life.peer:
            life.opening |= isinstance(message, messages.Open)
            self._server.send(life.peer, message.encode(self._run))

    def gather(
        self, kind: type[_Awaited], names: Iterable[str], seconds: float = messages.SETUP_S
    ) -> dict[str, _Awaited]:
        """One message of a kind from each of these nodes that is not lost, in whatever order they come."""
        found: dict[str, _Awaited] = {}
        names, deadline = list(names), self._machine.deadline(seconds)
        while missing := [name for name in names if name not in found and name not in self.lost]:
            if deadline.expired():
                reason = f"no {kind.__name__.lower()} from {', '.join(missing)} in {seconds:g} s"
                for name in missing:
                    self.lose(name, "frozen", reason)
            elif isinstance(message := self._next(), kind) and message.node in missing:
                found[message.node] = message
            elif message and self.spared:
                self._backlog.append(message)
        return {name: found[name] for name in names if name in found}

    def ask(self, orders: Mapping[str, Command]) -> dict[str, Outcome]:
        """Give each of these nodes an order, and wait for the answers. One that is lost has the fault `ABSENT`."""
        for name, command in orders.items():
            self.send(name, messages.Order(command=command))
        answers = self.gather(messages.Answer, orders, messages.STALL_S)
        return {name: answers[name].outcome if name in answers else Outcome(faults=(ABSENT,)) for name in orders}

    def poll(self) -> Event | None:
        """The next message from any node, or the loss of a spared one, if either comes within `POLL_S`."""
        return self._backlog.popleft() if self._backlog else self._next()

    def lose(self, name: str, kind: LossKind, reason: str) -> None:
        """Give up a node's life. Raises RunFailed unless the node is spared."""
        if name not in self.spared:
            if (halt_s := self.resets.recent_own_halt_s()) > messages.SILENCE_S - messages.HEARTBEAT_S:
                reason = f"the controller stood still for {halt_s:.0f} s, so its nodes gave it up: {reason}"
            raise RunFailed(reason)
        registration = self._registrations[name]
        if registration.life and registration.life.peer:
            self._server.forget(registration.life.peer)
        registration.vacate(f"the run went on without it: {reason}")
        self.lost.add(name)
        if name not in self._hosts.remote:
            self._mourned.add(self.children.pid(name))
            self.children.stop(name)
        self._backlog.append(Loss(name, kind, reason))
        if registration.life and registration.life.hello:
            self._backlog.append(registration.life.hello)

    def lose_stalled(self, name: str, seconds: float) -> None:
        """`lose` a node that answers, but has not reported for so long."""
        life = self._registrations[name].life
        if life and life.garbled:
            self.lose(name, "garbled", f"no report from {name} could be read in {seconds:g} s")
        else:
            self.lose(name, "frozen", f"no report from {name} in {seconds:g} s")

    def _deaths(self, killed: bool = False) -> dict[str, str]:
        deaths = self.children.deaths(killed)
        return {name: text for name, text in deaths.items() if self.children.pid(name) not in self._mourned}

    def _next(self) -> messages.Upward | None:
        self.resets.look()
        deaths = self._deaths()
        message = self._take(POLL_S)
        if isinstance(message, messages.Failed):
            self._lose_failed(message)
            return None
        # One that exited by itself has said why, and that message may still be on its way.
        if deaths and message is not None:
            deaths = self._deaths(killed=True)
        for name, reason in deaths.items():
            self.lose(name, "died", reason)
        for name, registration in self._registrations.items():
            if (life := registration.life) and (life.closed or registration.superseded):
                self.lose(name, "unreachable", f"{name} lost contact with the controller")
            elif life and name in self._hosts.remote and self._has_hung_up(life):
                self.lose(name, "closed", f"{name} stopped answering, and its connections were closed")
            elif life and life.silent:
                self.lose(name, "unreachable" if name in self._hosts.remote else "frozen", f"{name} stopped answering")
        return None if isinstance(message, messages.Heartbeat | messages.Closed) else message

    def _has_hung_up(self, life: Registered) -> bool:
        """A host closes the connections of a process that has ended. An outage or a freeze leaves them open."""
        if life.peer is None or self._machine.now_s() < life.heard_s + 2 * messages.HEARTBEAT_S:
            return False
        if self._server.reachable(life.peer):
            life.redial = None
            return False
        life.redial = life.redial or self._machine.deadline(_REDIAL_S)
        return life.redial.expired()

    def _lose_failed(self, message: messages.Failed) -> None:
        # A node that was killed takes others with it, and it is the one to name.
        killed = [text for name, text in self._deaths(killed=True).items() if name not in {message.node, *self.spared}]
        if killed:
            raise RunFailed("; ".join(killed))
        self.lose(message.node, _LOSSES[message.failure], f"{message.node} failed: {message.reason}")

    def _objection(self, message: messages.Upward, key_owner: str | None) -> messages.Stop | None:
        name, remote = message.node, self._hosts.remote
        if name not in self._registrations:
            reason = f"this run has no node {name!r}; it waits for {', '.join(remote) or 'none'}"
        elif key_owner != (name if self._hosts.keys and name in remote else None):
            reason = f"this key does not belong to {name}"
        elif name not in remote and (message.pid != self.children.pid(name) or message.pid in self._mourned):
            reason = f"the controller starts {name} itself; give it --remote {name}"
        else:
            return None
        return messages.Stop(reason=f"refused: {reason}")

    def _drop(self, delivery: wire.Delivery, message: messages.Upward, reason: str) -> None:
        self.drops.add(delivery.sender(f"{message.node} (pid {message.pid})"), reason)

    def _take(self, wait_s: float) -> messages.Upward | None:
        if (delivery := self._server.receive()) is None:
            self._machine.wait([self._server], wait_s)
            if (delivery := self._server.receive()) is None:
                return None
        try:
            message = messages.UPWARD.validate_json(delivery.parts(1)[0])
        except ValueError as error:
            self.drops.add(delivery.sender(), why_unreadable(error))
            for registration in self._registrations.values():
                if registration.life and registration.life.peer == delivery.peer:
                    registration.life.garbled = True
            return None
        # A node that was started by hand learns the id from our first answer.
        if message.run not in ("", self._run):
            if not (self._hosts.in_series and message.node in self._hosts.remote):  # its last words to the run before
                self._drop(delivery, message, other_run(message.run))
            return None
        self._note_freeze(message)
        name = message.node
        sender = self._objection(message, delivery.key_owner) or self._registrations[name].claim(message.instance)
        if isinstance(sender, messages.Stop):
            # The last words of a life that was given up are no sign of trouble on the link.
            if (name, message.instance) not in self._dropped and message.pid not in self._mourned:
                self._drop(delivery, message, str(sender.reason).removeprefix("refused: "))
            if isinstance(message, messages.Heartbeat):
                self._server.send(delivery.peer, sender.encode(self._run))
            return None
        self._tally(sender, message)
        return self._heed(sender, message, delivery.peer)

    def _tally(self, sender: Registered, message: messages.Upward) -> None:
        name, counted = message.node, (message.node, message.instance)
        self._dropped[counted] = max(self._dropped.get(counted, 0), message.dropped_messages)
        if not isinstance(message, messages.WithTallies):
            return
        for note in message.drop_notes:
            self._drops_of[name].note(note)
        for server, count in message.resets.items():
            if count > sender.resets.get(server, 0):
                sender.resets[server] = count
                self.resets.add(Reset(name, server))

    def _note_freeze(self, message: messages.Upward) -> None:
        """Also of a life that was given up meanwhile, since that may be why."""
        counted = message.node, message.instance
        if counted not in self._dropped or not isinstance(message, messages.WithTallies):
            return
        if message.freezes > self._freezes.get(counted, 0):
            self._freezes[counted] = message.freezes
            self.resets.add_freeze(message.node)
        if (halted_s := message.halted_s - self._halted_s.get(counted, 0.0)) > 0:
            self._halted_s[counted] = message.halted_s
            self.resets.add_halt(message.node, halted_s)

    def _heed(self, sender: Registered, message: messages.Upward, peer: bytes) -> messages.Upward | None:
        registration = self._registrations[message.node]
        sender.silence.renew()
        sender.heard_s, sender.redial = self._machine.now_s(), None
        if peer == sender.peer:
            sender.garbled = False
        match message:
            case messages.Heartbeat():
                sender.pulse_peer = peer
                answer = registration.stop or messages.Pulse(in_series=self._hosts.in_series)
                self._server.send(peer, answer.encode(self._run))
            case messages.Hello():
                sender.peer, sender.hello = peer, message
                if message.release != (release := metadata.version("sdr-testbed")):
                    reason = f"it has release {message.release}, not {release}"
                    message, sender.hello = messages.Failed(node=message.node, reason=reason), None
                    sender.unfit = True
            case messages.Ready():
                sender.opening = False
            case messages.Closed():
                sender.closed = message
        return message if sender is registration.life else None

    def dismiss(self, names: list[str], reason: str | None) -> list[str]:
        """Stop these nodes, and wait until their radios are shut down. Returns what went wrong with that."""
        present, stop = {}, messages.Stop(reason=reason, then="next run" if self._hosts.in_series else "run over")
        for name in names:
            registration = self._registrations[name]
            registration.stop = stop
            if (life := registration.life) and life.peer:
                present[name] = life
                if life.pulse_peer:
                    self._server.send(life.pulse_peer, stop.encode(self._run))
        deadline = self._machine.deadline(messages.CLOSE_S)
        while not deadline.expired():
            dead = {*self.children.deaths(), *(name for name, each in present.items() if self._has_hung_up(each))}
            done = all(each.closed or each.silent or name in dead for name, each in present.items())
            if self._take(0 if done else POLL_S) is None and done:
                break
        problems = {name: each.closed and each.closed.problem for name, each in present.items()}
        return [f"{name}: {problem}" for name, problem in problems.items() if problem and name not in self.lost]
