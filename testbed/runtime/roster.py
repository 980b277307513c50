"""Who takes part in a measuring cell, and the way back for a node that does not. The gNB takes the same way as a UE.

    away → opening → open → connecting → ready → present

A node whose life has ended is *away*. One that was only cut off keeps its radio, and so is *open*.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

from calibration.values import pack
from radios.deadline import Deadline
from testbed.cell import EMULATOR, GNB
from testbed.errors import RunFailed
from testbed.health.incidents import Kind
from testbed.runlog.writer import RunWriter
from testbed.runtime import startup
from testbed.runtime.links import messages
from testbed.runtime.links.node_links import Event, Loss, NodeLinks
from testbed.runtime.links.resets import Reset
from testbed.runtime.live_nodes import LiveNodes, Withdrawn
from testbed.runtime.processes.children import GRACE_S
from testbed.runtime.processes.life import PAUSES_S
from testbed.runtime.session import Session
from testbed.schedules import orders

_State = Literal["away", "opening", "open", "connecting", "ready", "present"]
_IN_CELL: tuple[_State, ...] = ("connecting", "ready", "present")
_TOGETHER_S = 2.0  # for which a cell that has stood still waits for the other UEs, once one is back
_EXPLAINED_S = 3.0

Tell = Callable[[Kind, str, str], None]  # of an incident: its kind, its node and its message
Left = Callable[[str, int | None], None]  # of a node that is no longer present, and from which exchange on if known


@dataclass
class _Seat:
    name: str
    process: str  # in which it was last present
    state: _State = "present"
    generation: int = 0
    failures: int = 0  # in a row
    due_s: float | None = None  # when to restart its process if it is away, or to have it connect if it is open
    deadline: Deadline | None = None  # for opening or connecting
    left_s: float = 0.0
    back_s: float = -math.inf  # after an incident of its own
    problem: str | None = None  # why it last could not be started up
    told: tuple[Kind, ...] = ()  # the incidents of its own since it was last present


class Roster:
    """Once it exists, the loss of the gNB or a UE no longer fails the run. The controller restarts those it started."""

    def __init__(
        self, session: Session, links: NodeLinks, nodes: LiveNodes, log: RunWriter, tell: Tell, left: Left
    ) -> None:
        self._session, self._links, self._nodes, self._log = session, links, nodes, log
        self._machine, self._tell, self._left = session.machine, tell, left
        self._seats = {name: _Seat(name, session.hellos[name].process) for name in session.scenario.nodes}
        self._gnb = self._seats[GNB]
        self._admitted_s = -_TOGETHER_S
        self._allowed = self._keys  # as the gNB has them
        links.spared, nodes.attend = set(self._seats), self._attend

    def _in(self, *states: _State) -> list[str]:
        return [name for name, seat in self._seats.items() if seat.state in states]

    @property
    def _keys(self) -> dict[str, str]:
        """Of each node that connects to the gNB."""
        return {name: hello.key for name, hello in self._session.hellos.items() if name != GNB}

    @property
    def present_ues(self) -> list[str]:
        return [name for name in self._in("present") if name != GNB]

    @property
    def absent(self) -> list[str]:
        return [name for name, seat in self._seats.items() if seat.state != "present"]

    @property
    def problems(self) -> list[str]:
        """Why those that have come back cannot join."""
        return [f"{name} cannot rejoin: {seat.problem}" for name, seat in self._seats.items() if seat.problem]

    @property
    def ready(self) -> list[str]:
        """Those that wait for the gNB to pause between two rounds."""
        return self._in("ready")

    @property
    def opening(self) -> bool:
        return bool(self._in("opening"))

    @property
    def can_measure(self) -> bool:
        """The gNB and a UE are present, and no UE that left through no fault of its own is about to be."""
        if self._gnb.state != "present" or not self.present_ues:
            return False
        coming = any(seat.state != "present" and not seat.told for seat in self._seats.values())
        return not coming or self._machine.now_s() > self._admitted_s + _TOGETHER_S

    def explains(self, reset: Reset) -> bool:
        """One of its ends has had an incident that says more: it is out of the cell, or has only just come back."""
        seats = [self._seats[name] for name in (reset.node, reset.server) if name in self._seats]
        return any(seat.told or self._machine.now_s() < seat.back_s + _EXPLAINED_S for seat in seats)

    def _ask_emulator(self, command: orders.Command) -> None:
        if self._session.scenario.emulated:
            self._links.ask({EMULATOR: command})

    def _attend(self, event: Event | None) -> None:
        if isinstance(event, Loss):
            self._lose(self._seats[event.node], event)
        elif isinstance(event, messages.CutOff):
            self._cut_off(event)
        elif event and event.node in self._seats and self._links.is_registered(event):
            self._advance(self._seats[event.node], event)
        for seat in self._seats.values():
            self._watch(seat)

    def _blame(self, seat: _Seat, kind: Kind, reason: str) -> None:
        """The same failure again and again is told once."""
        if seat.state == "present":
            self._tell(kind, seat.name, f"{reason}; the run goes on without it")
        elif kind not in seat.told:
            self._tell(kind, seat.name, reason)
        seat.told = tuple(dict.fromkeys((*seat.told, kind)))
        self._try_later(seat)

    def _try_later(self, seat: _Seat) -> None:
        seat.due_s = self._machine.now_s() + PAUSES_S[min(seat.failures, len(PAUSES_S) - 1)]
        seat.failures += 1

    def _take_out(self, seat: _Seat, state: _State, since: int | None = None) -> None:
        was, seat.state, seat.deadline = seat.state, state, None
        self._nodes.withdraw(seat.name)
        if was == "present":
            seat.left_s = self._machine.now_s()
            self._left(seat.name, since)
        self._ask_emulator(orders.Unplug(radio=seat.name))
        if seat is self._gnb:
            for name in self._in(*_IN_CELL):
                ue = self._seats[name]
                ue.state, ue.deadline, ue.due_s = "open", None, 0.0
                self._links.send(name, messages.Change(leave=True))  # its last reports are still awaited

    def _lose(self, seat: _Seat, loss: Loss) -> None:
        if loss.kind != "error":
            self._blame(seat, loss.kind, loss.reason)
        elif seat.state == "present":  # its code would only fail again
            raise RunFailed(loss.reason)
        else:
            self._blame(seat, "refused", f"a new process was refused, since {loss.reason}")
        self._take_out(seat, "away")

    def _cut_off(self, message: messages.CutOff) -> None:
        seat = self._seats.get(message.who)
        if seat is None or seat.state not in _IN_CELL:
            return
        if message.hangs:
            self._nodes.withdraw(seat.name)
            self._links.lose(seat.name, "frozen", message.reason)
        else:
            self._blame(seat, "unreachable", message.reason)
            self._take_out(seat, "open", message.exchange)

    def _advance(self, seat: _Seat, message: messages.Upward) -> None:
        session, links, name = self._session, self._links, seat.name
        match message:
            case messages.Hello() if seat.state == "away":
                links.lost.discard(name)
                session.hellos[name] = message
                seat.state, seat.due_s, seat.deadline = "opening", None, self._machine.deadline(messages.SETUP_S)
                if name in self._nodes.corrections:  # its oscillator will leak in a new phase
                    order = self._nodes.corrections[name]
                    corrections = replace(order.corrections, leakage=pack(0))
                    self._nodes.corrections[name] = orders.Correct(corrections=corrections, maps=order.maps)
                self._ask_emulator(orders.Allow(node=name, key=message.key))
                self._allow_at_gnb()
                links.send(name, session.set_up(name, *self._log.gain_and_serial(name)))
                links.send(name, messages.Open())
            case messages.Ready() if seat.state == "opening":
                seat.state, seat.due_s, seat.deadline = "open", 0.0, None
                if seat is self._gnb:
                    session.gnb = message
                    self._allow_at_gnb()
            case messages.Allowed() if seat is self._gnb:
                self._allowed |= message.keys
            case messages.Connected() if seat.state == "connecting" and message.generation == seat.generation:
                if message.problem:
                    self._blame(seat, "unreachable", message.problem)
                seat.state, seat.deadline = "open" if message.problem else "ready", None

    def _allow_at_gnb(self) -> None:
        if self._gnb.state not in ("away", "opening"):
            self._links.send(GNB, messages.Change(keys=self._keys))

    def _may_connect(self, seat: _Seat) -> bool:
        if seat.state != "open" or seat.name in self._nodes.running:
            return False
        return seat is self._gnb or (self._gnb.state == "present" and self._allowed[seat.name] == self._keys[seat.name])

    def _watch(self, seat: _Seat) -> None:
        links, name, now_s = self._links, seat.name, self._machine.now_s()
        if seat.deadline and seat.deadline.expired():
            step = "open its radio" if seat.state == "opening" else "connect"
            links.lose(name, "frozen", f"{name} did not {step} in {seat.deadline.seconds:g} s")
            seat.deadline = None
        if seat.due_s is None or now_s < seat.due_s:
            return
        if self._may_connect(seat):
            seat.generation += 1
            seat.state, seat.due_s, seat.deadline = "connecting", None, self._machine.deadline(2 * messages.STALL_S)
            links.send(name, self._session.connect(name, seat.generation, self._log.gain_and_serial(name)[0]))
        elif seat.state == "away" and name not in self._session.hosts.remote:
            if name in links.children.deaths():
                seat.due_s = None
                links.children.start(name, self._session.address)
            elif now_s > seat.due_s + GRACE_S:
                links.children.stop(name, by_force=True)

    def admit(self, exchange: int) -> None:
        """Between two stretches, let in those that are ready. The next stretch begins with `exchange`."""
        for seat in self._seats.values():
            if seat.state == "ready":
                with suppress(Withdrawn):  # whoever left has been dealt with
                    self._admit(seat, exchange)

    def _admit(self, seat: _Seat, exchange: int) -> None:
        problem = self._welcome(seat, exchange)
        if seat.state != "ready" or {seat.name, GNB} & self._links.lost:
            return
        if problem is None:
            return self._seat(seat)
        if seat.problem is None:
            self._log.add_event(f"{seat.name} cannot rejoin yet: {problem}")
        seat.problem = problem
        self._try_later(seat)
        self._take_out(seat, "open")

    def _welcome(self, seat: _Seat, exchange: int) -> str | None:
        """Returns why it cannot join, if so."""
        session, nodes, name, trial = self._session, self._nodes, seat.name, self._session.trial
        admission = orders.Admit(node=name, generation=seat.generation)
        self._ask_emulator(admission)
        if seat is not self._gnb:
            nodes.ask({GNB: admission})
        elif session.scenario.emulated:
            self._links.send(EMULATOR, session.connect(EMULATOR, seat.generation))
            if problem := self._links.gather(messages.Connected, [EMULATOR], messages.STALL_S)[EMULATOR].problem:
                return problem
            nodes.ask({GNB: orders.Admit(node=EMULATOR, generation=seat.generation)})
            self._ask_emulator(orders.NewDrop(drop=exchange // (trial.rounds_per_drop * len(trial.turns))))
        if order := nodes.corrections.get(name):
            nodes.ask({name: order})
        if session.scenario.ideal:
            return None
        if seat is self._gnb:
            nodes.ask({GNB: orders.HearSilence()})
            return None
        return startup.start_again(nodes, name)

    def _seat(self, seat: _Seat) -> None:
        hello, name = self._session.hellos[seat.name], seat.name
        restarted = hello.process != seat.process
        if seat.told:
            if self._links.resets.froze_since(name, seat.left_s) and not restarted and "unreachable" in seat.told:
                self._tell("frozen", name, f"it turned out that the process of {name} had stood still")
            seat.back_s = self._machine.now_s()
            self._log.count_restart(name, hello.pid)
            self._tell("restarted" if restarted else "rejoined", name, f"{name} has rejoined")
        seat.state, seat.process, seat.failures, seat.told, seat.problem = "present", hello.process, 0, (), None
        self._admitted_s = self._machine.now_s()
