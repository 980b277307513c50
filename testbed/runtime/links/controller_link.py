"""A node's link to the controller, for one life: from its hello until its radio is shut down."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from importlib import metadata
from typing import TypeVar

from radios import wire
from radios.deadline import POLL_S
from radios.drops import Drops, other_run, why_unreadable
from radios.links.ends import QUICK_SILENCE_S, ClientLink
from radios.links.machine import Dialer, Waitable
from testbed.cell import CONTROLLER
from testbed.errors import RunFailed
from testbed.runtime.links import messages
from testbed.runtime.processes.machine import LabMachine
from testbed.runtime.processes.stopping import Ending, Stopper

_Expected = TypeVar("_Expected", bound=wire.Message)
_REPORT_SILENCE_S = 4.0  # a sign of life may have to queue behind a recording's samples
_MOST_BYTES = 1 << 28  # of reports that the controller has yet to take; beyond that the node waits for it
_LAST_WORDS_S = 2.0
_HALT_S, _HALTED_LOAD = 2.0, 0.05  # a process that computes for so long also keeps this thread from running


@dataclass(frozen=True)
class Calling:
    """Who calls which controller."""

    node: str
    controller: wire.Endpoint
    keys: wire.KeyPair | None = None
    parent_pid: int | None = None  # these two if the controller started this process
    run: str = ""


class ControllerLink:
    """Says hello and keeps up a heartbeat. It stops the life when told to, or when the controller is lost."""

    def __init__(self, machine: LabMachine, calling: Calling, life: int, stopper: Stopper, patience_s: float) -> None:
        """`patience_s` is for the first answer. Unless told a run, the life belongs to the first that answers."""
        self.machine, self._calling, self._life, self.stopper = machine, calling, life, stopper
        self.node, self.controller, self.run = calling.node, calling.controller, calling.run
        self.drops = Drops()
        self.air_drops = Drops()  # the emulator's, of its radios' messages
        self.own_keys = wire.KeyPair.generate()
        self.answered = self.in_series = False
        self._link = ClientLink(machine, calling.controller, calling.keys, _REPORT_SILENCE_S)
        self._watched = {CONTROLLER: (self._link, 0)}  # by server: the link, and the resets of earlier ones
        self._resets: dict[str, int] = {}  # replaced whole, since the heartbeat's thread reads it
        self._addressed = False
        self._held: messages.Downward | None = None
        self._freezes, self._halted_s, self._closing = 0, 0.0, False
        release = metadata.version("sdr-testbed")
        self.send(messages.Hello(node=self.node, release=release, key=self.own_keys.public, host=machine.host))
        self._await_heartbeat = machine.in_background(lambda: self._beat(patience_s))

    def watch(self, server: str, link: ClientLink) -> None:
        """Tell the controller of this link's resets too, and keep it up in every wait. It replaces an earlier one."""
        self._watched[server] = link, self._resets.get(server, 0)

    def tend(self) -> None:
        """Keep up the links that are watched. Call it every `POLL_S` or so."""
        for link, _ in self._watched.values():
            link.tend()
        self._resets = {name: earlier + link.resender.reconnections for name, (link, earlier) in self._watched.items()}

    def wait(self, others: Sequence[Waitable] = ()) -> None:
        """Until something comes from the controller or for these others, for at most `POLL_S`."""
        self.machine.wait([self._link, *others], POLL_S)
        self.stopper.check()

    def _signed(self, message: messages.Upward) -> bytes:
        marks: dict[str, object] = {
            "run": self.run,
            "pid": self.machine.pid,
            "process": self.machine.process,
            "life": self._life,
            "dropped_messages": self.drops.count + self.air_drops.count,
        }
        if isinstance(message, messages.WithTallies):
            notes = self.drops.notes + self.air_drops.notes
            marks |= {"drop_notes": notes, "resets": self._resets, "freezes": self._freezes, "halted_s": self._halted_s}
        return message.model_copy(update=marks).encode()

    def _read(self, frame: bytes) -> messages.Downward | None:
        try:
            message = messages.DOWNWARD.validate_json(frame)
        except ValueError as error:
            self.drops.add(self.controller.address, why_unreadable(error))
            return None
        self.run = self.run or message.run
        if message.run != self.run:
            self.drops.add(self.controller.address, other_run(message.run))
            return None
        return message

    def send(self, message: messages.Upward) -> None:
        """From the main thread only: the heartbeat has a socket of its own."""
        resender, deadline = self._link.resender, self.machine.deadline(messages.STALL_S)
        while resender.full or resender.unacknowledged_bytes > _MOST_BYTES:
            if deadline.expired():
                raise RunFailed(
                    f"the controller at {self.controller.address} took no report for {deadline.seconds:g} s"
                )
            self.wait()
            self._link.tend()
        self._link.send(self._signed(message))

    def receive(self) -> messages.Downward | None:
        """The controller's next message, without waiting."""
        message, self._held = self._held, None
        while message is None and (parts := self._link.receive()):
            message = self._read(parts[0])
        if message and not self._addressed:  # earlier connections may have been to the run before, and are no resets
            self._addressed = True
            self._watched[CONTROLLER] = self._link, -self._link.resender.reconnections
        return message

    def receive_change(self) -> messages.Change | None:
        """The controller's next message if it is a change. Any other is left for `receive`."""
        self._link.tend()
        if isinstance(message := self.receive(), messages.Change):
            return message
        self._held = message
        return None

    def expect(self, kind: type[_Expected]) -> _Expected:
        """Wait for a message of this kind, while the node is being set up."""
        # The controller's own time-outs come first, and it knows who holds things up.
        deadline = self.machine.deadline(5 * messages.SETUP_S)
        while (message := self.receive()) is None:
            self.wait()
            if deadline.expired():
                raise RunFailed(f"the controller at {self.controller.address} sent no {kind.__name__}")
        self.stopper.check()
        if not isinstance(message, kind):
            raise RunFailed(f"the controller sent {type(message).__name__} in place of {kind.__name__}")
        return message

    def reachable(self, server: wire.Endpoint) -> wire.Endpoint:
        """A server that listens on every interface is on the controller's host."""
        host = wire.host_of(self.controller.address)
        return wire.Endpoint(server.address.replace("//0.0.0.0:", f"//{host}:"), server.key)

    def close(self, ending: Ending, problem: str | None) -> None:
        """Say why the life ends and how its radio was left, and see those messages out."""
        self.tend()
        if ending.failure and ending.reason:
            self._link.send(self._signed(messages.Failed(node=self.node, reason=ending.reason, failure=ending.failure)))
        self._link.send(self._signed(messages.Closed(node=self.node, problem=problem)))
        if self._link.connected or ending.failure:
            self._link.settle(_LAST_WORDS_S)
        self._closing = True
        self._await_heartbeat(messages.SILENCE_S)
        self._link.close()

    def _beat(self, patience_s: float) -> None:
        with closing(self.machine.dial(self.controller, self._calling.keys, QUICK_SILENCE_S)) as dialer:
            silence, ending = self.machine.deadline(patience_s), None
            beaten_s, looked_s = -messages.HEARTBEAT_S, self.machine.now_s()
            was_busy_s = self.machine.busy_s()
            # The heartbeat goes on while the radio is being shut down, and the request to stop is repeated.
            while not self._closing:
                now_s = self.machine.now_s()
                self._freezes += now_s > looked_s + QUICK_SILENCE_S
                busy_s = self.machine.busy_s()
                if now_s > looked_s + _HALT_S and busy_s - was_busy_s < _HALTED_LOAD * (now_s - looked_s):
                    self._halted_s += now_s - looked_s
                looked_s, was_busy_s = now_s, busy_s
                if dialer.connected and now_s >= beaten_s + messages.HEARTBEAT_S:
                    beaten_s = now_s
                    dialer.send(self._signed(messages.Heartbeat(node=self.node)))
                self.machine.wait([dialer], POLL_S)
                ending = self._take_answers(dialer, silence.renew) or ending or self._lost(dialer)
                if self.answered and silence.seconds != messages.SILENCE_S:
                    silence = self.machine.deadline(messages.SILENCE_S)
                if not ending and silence.expired():
                    reason = f"no answer from the controller at {self.controller.address} for {silence.seconds:g} s"
                    ending = Ending(1, reason, then="call again")
                if ending:
                    self.stopper.request(ending)

    def _take_answers(self, dialer: Dialer, heard: Callable[[], None]) -> Ending | None:
        ending = None
        while (frame := dialer.receive()) is not None:
            match self._read(frame):
                case messages.Stop(reason=reason, then=then):
                    ending = Ending(int(reason is not None), reason, then=then)
                case messages.Pulse(in_series=in_series):
                    self.answered, self.in_series = True, in_series
                    heard()
        return ending

    def _lost(self, dialer: Dialer) -> Ending | None:
        where = f"the controller at {self.controller.address}"
        if self._calling.parent_pid not in (None, self.machine.parent_pid):
            return Ending(1, "the controller's process has ended")
        if dialer.refusal == "key":
            return Ending(1, f"{where} refused this key: it has no {self.node}.key, or another one")
        if dialer.refusal:
            return Ending(1, f"{where} refused the connection: both ends need --keys, with the same controller.key")
        return None
