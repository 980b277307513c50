"""The faults that a seed draws from. Each is a function, and a line in the table at the end."""

import math
import random
import signal
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from radios.emulator.config import WifiConfig
from radios.emulator.own_clocks.transceiver import Transceiver
from radios.interface import Fault as RadioFault
from radios.wire import Endpoint
from testbed.cell import CONTROLLER, EMULATOR, GNB
from testbed.simulator.cells import KINDS, Cell, Kind
from testbed.simulator.machine import Lab
from testbed.simulator.network import Connection, Dialer

_WHEN_S = 1.0, 9.0  # after measuring began; a run without faults takes 20 to 40 s
_CLEAN_SHARE = 0.1
_FATAL_SHARE = 0.04

Inject = Callable[[Lab, str, random.Random], None]


def _reset(lab: Lab, node: str, rng: random.Random) -> None:
    """Some of its connections, or all. Each first swallows what is sent for a moment, so that something is lost."""
    own = [each for each in lab.network.connections if node in (each.dialer.process.name, each.listener.process.name)]
    other = rng.choice([CONTROLLER, GNB, EMULATOR, node])
    chosen = [each for each in own if other in (each.dialer.process.name, each.listener.process.name)] or own
    for connection in chosen:
        connection.stuck = True
        lab.scheduler.after(rng.uniform(0.1, 0.6), connection.hang_up)


def _outage(lab: Lab, node: str, rng: random.Random) -> None:
    lab.network.down.append(node)
    lab.scheduler.after(rng.choice([2.5, 7, 7, 12, 25]), lambda: lab.network.down.remove(node))


def _partition(lab: Lab, node: str, rng: random.Random) -> None:
    pair = {node, rng.choice([CONTROLLER, GNB] if node != GNB else [CONTROLLER])}
    lab.network.parted.append(pair)
    lab.scheduler.after(rng.choice([5, 7, 12]), lambda: lab.network.parted.remove(pair))


def _garble(lab: Lab, node: str, rng: random.Random) -> None:
    """One report, or all that follow on the same link."""
    left, dialers = rng.choice([1, 10**9]), []

    def garble(connection: Connection, frame: bytes) -> bytes:
        nonlocal left
        if connection.dialer.process.name != node or b'"kind":"report"' not in frame or not left:
            return frame
        dialers.append(connection.dialer)
        if connection.dialer is not dialers[0]:
            return frame
        left -= 1
        return frame.replace(b'"kind":"report"', b'"kind":"r?port"')

    lab.network.filters.append(garble)


def _stranger(lab: Lab, node: str, rng: random.Random) -> None:
    """A process of no run sends junk to every server that asks for no key."""
    for address, (listener, key) in lab.network.bound.items():
        if key is None:
            dialer = Dialer(lab.network, listener.process, Endpoint(address), None, math.inf)
            for junk in (rng.randbytes(40), b'{"kind": "closed", "node": "gnb", "problem": null, "run": "earlier"}'):
                dialer.send(junk)


def _firewall(lab: Lab, node: str, rng: random.Random) -> None:
    lab.network.parted += [{node, other} for other in lab.machines if other != CONTROLLER]


def _start_by_hand(lab: Lab, node: str, seconds: float, rights: bool = True) -> None:
    def start() -> None:
        if lab.machines[CONTROLLER].own.status is None and lab.machines[node].own.status is not None:
            lab.start(node, rights=rights)

    if node in lab.remote:
        lab.scheduler.after(seconds, start)


def _kill(lab: Lab, node: str, rng: random.Random) -> None:
    lab.machines[node].signal(rng.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM]))
    _start_by_hand(lab, node, rng.uniform(3, 6))
    _start_by_hand(lab, node, 15)


def _kill_and_restart_without_rights(lab: Lab, node: str, rng: random.Random) -> None:
    lab.machines[node].signal(signal.SIGTERM)
    _start_by_hand(lab, node, 1.5, rights=False)
    _start_by_hand(lab, node, rng.uniform(6, 9))
    _start_by_hand(lab, node, 20)


def _freeze(lab: Lab, node: str, rng: random.Random) -> None:
    process = lab.machines[node].own
    process.frozen = process.status is None
    seconds = rng.choice([2, 5]) if node == CONTROLLER else rng.choice([3, 6, 12])
    lab.scheduler.after(seconds, lambda: lab.scheduler.thaw(process))


def _hang(lab: Lab, node: str, rng: random.Random) -> None:
    lab.machines[node].hangs = True


def _busy_host(lab: Lab, node: str, rng: random.Random) -> None:
    lab.machines[node].crowded_s = rng.uniform(1.5, 6)


def _radio_error(lab: Lab, node: str, rng: random.Random) -> None:
    """A hiccup, a stall or a reboot."""
    lab.radio_down_until_s[node] = lab.scheduler.now_s + rng.choice([0.5, 6, 20])


def _spoils_transfers(fault: RadioFault) -> Inject:
    def inject(lab: Lab, node: str, rng: random.Random) -> None:
        lab.transfer_faults[node, fault] = rng.choice([0.03, 0.1])

    return inject


def _radio(lab: Lab, node: str) -> Transceiver:
    assert lab.air
    return lab.air.radios[node]


def _set_habits(lab: Lab, node: str, **habits: Any) -> None:
    radio = _radio(lab, node)
    radio.config = replace(radio.config, habits=replace(radio.config.habits, **habits))


def _air_time_s(lab: Lab, node: str) -> float:
    """Now, as the habits count it."""
    radio = _radio(lab, node)
    return radio.playhead_s - radio.air.started_s


def _dies(habit: str) -> Inject:
    def inject(lab: Lab, node: str, rng: random.Random) -> None:
        _set_habits(lab, node, **{habit: _air_time_s(lab, node)})
        if rng.random() < 0.5:
            lab.scheduler.after(rng.uniform(3, 6), lambda: _set_habits(lab, node, **{habit: None}))

    return inject


def _spoils_captures(habit: str) -> Inject:
    return lambda lab, node, rng: _set_habits(lab, node, **{habit: rng.choice([0.1, 0.2])})


def _loose_cable(lab: Lab, node: str, rng: random.Random) -> None:
    _set_habits(lab, node, loose_cable_at_s=_air_time_s(lab, node), loose_cable_db=15.0)


def _spur(lab: Lab, node: str, rng: random.Random) -> None:
    radio = _radio(lab, node)
    spur_hz = rng.choice([-1, 1]) * rng.uniform(0.4e6, 1.5e6)
    radio.config = replace(radio.config, frontend=replace(radio.config.frontend, spur_hz=spur_hz, spur_db=10.0))


def _wifi(lab: Lab, node: str, rng: random.Random) -> None:
    assert lab.air
    wifi = WifiConfig(
        packet_s=rng.choice([3e-4, 2e-3]), power_db=rng.choice([25, 40]), duty=rng.choice([0.1, 0.2, 0.3])
    )
    lab.air.config = replace(lab.air.config, wifi=wifi)


def _kill_for_good(lab: Lab, node: str, rng: random.Random) -> None:
    lab.machines[node].signal(signal.SIGKILL)


@dataclass(frozen=True)
class FaultKind:
    inject: Inject
    causes: tuple[str, ...]  # of which a finding must name one. Without any, it must cost nothing or end the run
    cells: tuple[Kind, ...] = KINDS
    victims: str = "nodes"  # the gNB and the UEs; or only those that are "remote"; or one process by its name
    everywhere: bool = False  # it is in the air, so no UE is without it
    from_start: bool = False  # it may be there before the cell starts
    fatal: bool = False  # the run cannot be complete
    bars_returns: bool = False  # while it lasts, a node that has left cannot find the cell again
    degrades: bool = False  # its slots are measured, with whatever errors it brings
    effects: tuple[str, ...] = ()  # other causes that a finding may rightly give, though they do not name it


_TIMED: tuple[Kind, ...] = ("timed", "running")
_OWN_CLOCKS: tuple[Kind, ...] = (*_TIMED, "phased")
FAULTS = {
    "reset": FaultKind(_reset, ("network",)),
    "outage": FaultKind(_outage, ("network",), victims="remote"),
    "partition": FaultKind(_partition, ("network",), victims="remote"),
    "garbled reports": FaultKind(_garble, ("network",), effects=("dropped-messages",)),
    "stranger": FaultKind(_stranger, (), victims=CONTROLLER, effects=("dropped-messages",)),
    "kill": FaultKind(_kill, ("process",)),
    "restart without rights": FaultKind(_kill_and_restart_without_rights, ("refused", "process"), victims="remote"),
    "freeze": FaultKind(_freeze, ("process", "slow-host")),  # a short one shows only by the deadlines that it misses
    "hang": FaultKind(_hang, ("process",)),
    "busy host": FaultKind(_busy_host, ("slow-host",), ("running",)),
    "radio error": FaultKind(_radio_error, ("radio",)),
    "late bursts": FaultKind(_spoils_transfers("late"), ("slow-host",), _TIMED),
    "lost bursts": FaultKind(_spoils_transfers("lost"), ("radio",), _TIMED),
    "overflows": FaultKind(_spoils_transfers("overflow"), ("slow-host",), _TIMED),
    "deaf receiver": FaultKind(_dies("receiver_dies_at_s"), ("deaf-receiver",), _OWN_CLOCKS, bars_returns=True),
    "silent transmitter": FaultKind(
        _dies("transmitter_dies_at_s"), ("silent-transmitter",), _OWN_CLOCKS, bars_returns=True
    ),
    "stale captures": FaultKind(_spoils_captures("stale_capture_share"), ("stale-capture",), ("phased",)),
    "torn captures": FaultKind(_spoils_captures("torn_capture_share"), ("torn-capture",), ("phased",)),
    "loose cable": FaultKind(_loose_cable, ("level-step",), _OWN_CLOCKS, degrades=True),
    "spur": FaultKind(_spur, ("spur",), _OWN_CLOCKS, from_start=True, degrades=True),
    "wi-fi": FaultKind(_wifi, ("interference",), _OWN_CLOCKS, everywhere=True, from_start=True),
    "controller stalls": FaultKind(_freeze, (), victims=CONTROLLER),
    "firewall": FaultKind(_firewall, (), victims=GNB, from_start=True, fatal=True),
    "controller dies": FaultKind(_kill_for_good, (), victims=CONTROLLER, fatal=True),
    "emulator dies": FaultKind(_kill_for_good, (), victims=EMULATOR, fatal=True),
}


@dataclass(frozen=True)
class Fault:
    name: str
    node: str
    at_s: float | None  # after measuring began, or None from before the cell starts

    @property
    def kind(self) -> FaultKind:
        return FAULTS[self.name]

    def __str__(self) -> str:
        return f"{self.name} at {self.node}, {'throughout' if self.at_s is None else f'after {self.at_s:.1f} s'}"


def is_clean(seed: int) -> bool:
    """Some seeds draw no fault."""
    return random.Random(f"clean {seed}").random() < _CLEAN_SHARE


def _victims(kind: FaultKind, cell: Cell) -> list[str]:
    return {"nodes": list(cell.scenario.nodes), "remote": list(cell.remote)}.get(kind.victims, [kind.victims])


def draw(seed: int, cell: Cell) -> list[Fault]:
    """Up to three."""
    rng, faults = random.Random(f"faults {seed}"), []
    for _ in range(0 if is_clean(seed) else rng.choice([1, 1, 2, 2, 3])):
        fatal = rng.random() < _FATAL_SHARE
        names = [
            name
            for name, kind in FAULTS.items()
            if kind.fatal == fatal and cell.kind in kind.cells and _victims(kind, cell)
        ]
        kind = FAULTS[name := rng.choice(names)]
        at_s = None if kind.from_start and rng.random() < 0.5 else rng.uniform(*_WHEN_S)
        faults.append(Fault(name, rng.choice(_victims(kind, cell)), at_s))
    return faults
