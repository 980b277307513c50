"""A simulated lab: its hosts, and each process's view of its own."""

import math
import random
import signal
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from radios import wire
from radios.deadline import POLL_S
from radios.emulator.config import AirConfig
from radios.emulator.own_clocks.air import OwnClocks
from radios.interface import Device, Fault, RadioError
from radios.links.machine import Waitable
from radios.loopback.driver import Connection, LoopbackRadio
from radios.settings import Settings
from testbed.cell import CONTROLLER
from testbed.emulation.emulator import Emulator
from testbed.errors import BadInput
from testbed.runtime.links.controller_link import Calling
from testbed.runtime.links.messages import SILENCE_S
from testbed.runtime.processes.children import death
from testbed.runtime.processes.life import run_node
from testbed.runtime.processes.machine import Knock, LabMachine
from testbed.runtime.processes.stopping import Ending, Stopper
from testbed.simulator import radios
from testbed.simulator.network import Dialer, Listener, Network
from testbed.simulator.scheduler import Scheduler
from testbed.trial import Trial

ADDRESS = "tcp://127.0.0.1:5600"  # the controller's, for nodes on other hosts; no real socket is ever opened
WAIT_S = 60.0  # a remote node's `--wait`
_STARTING_S = 1.0  # for a process to import its code
_OPENING_S = 0.3


class Lab:
    """What all processes share. Faults act on it."""

    def __init__(self, seed: int, remote: tuple[str, ...], work_s: float) -> None:
        """`work_s` is what a host takes for each exchange, on average."""
        self.rng, self.remote, self.work_s = random.Random(f"lab {seed}"), remote, work_s
        self.scheduler = Scheduler()
        self.network = Network(self.scheduler, self.rng)
        self.machines: dict[str, SimulatedMachine] = {}  # each node's latest
        self.air: OwnClocks | None = None
        self.radio_down_until_s: dict[str, float] = defaultdict(lambda: -math.inf)
        self.transfer_faults: dict[tuple[str, Fault], float] = {}  # by node and fault: the share that it spoils

    def start(self, name: str, calling: Calling | None = None, rights: bool = True) -> "SimulatedMachine":
        """A node's process. Without `calling` it is started by hand, on a host of its own."""
        machine = self.machines[name] = SimulatedMachine(self, name, CONTROLLER if calling else name, rights)
        wait_s = SILENCE_S if calling else WAIT_S

        def main() -> int:
            self.scheduler.sleep(_STARTING_S)
            return run_node(machine, machine.stopper, calling or Calling(name, wire.Endpoint(ADDRESS)), wait_s)

        self.scheduler.start(machine.own, main)
        return machine


class SimulatedMachine(LabMachine):
    """For one process, `own`."""

    def __init__(self, lab: Lab, name: str, host: str, rights: bool = True) -> None:
        self._lab, self._scheduler, self._rights = lab, lab.scheduler, rights
        self.own = lab.scheduler.process(name, host)
        self.pid, self.process = self.own.pid, f"process-{self.own.pid}"
        self.stopper = Stopper()
        self.hangs = False  # its main thread is stuck, until the life is stopped
        self.crowded_s = 0.0  # for so long something else will take its processor

    def signal(self, number: signal.Signals) -> None:
        """SIGKILL, or one that the process handles."""
        if number == signal.SIGKILL:
            return self._scheduler.end(self.own, -number)
        self.stopper.signalled = Ending(130, f"stopped by {number.name}", "signal")
        self.stopper.request(self.stopper.signalled)
        self._scheduler.thaw(self.own)

    @property
    def parent_pid(self) -> int:
        controller = self._lab.machines[CONTROLLER].own
        return controller.pid if controller.status is None else 1

    @property
    def host(self) -> str:
        return self.own.host

    def now_s(self) -> float:
        return self._scheduler.now_s

    def busy_s(self) -> float:
        return 0.0

    def _check_stop(self) -> None:
        """A real main thread is interrupted by a signal, wherever it is."""
        if self._scheduler.running is self.own.tasks[0]:
            self.stopper.check()

    def wait(self, ends: Iterable[Waitable], seconds: float) -> None:
        self._scheduler.check_alive()
        sockets = [socket for end in ends for socket in end.sockets]
        if not any(socket.waiting() for socket in sockets):
            for socket in sockets:
                socket.waiter = self._scheduler.running
            self._scheduler.wait(seconds)
            for socket in sockets:
                socket.waiter = None
        self._check_stop()

    def dial(self, server: wire.Endpoint, own: wire.KeyPair | None, silence_s: float) -> Dialer:
        return Dialer(self._lab.network, self.own, server, own, silence_s)

    def listen(self, silence_s: float | None = None) -> Listener:
        return Listener(self._lab.network, self.own, silence_s)

    def in_background(self, work: Callable[[], None]) -> Callable[[float], None]:
        task = self._scheduler.start(self.own, work)

        def join(seconds: float) -> None:
            deadline = self.deadline(seconds)
            while not (task.done or deadline.expired()):
                self._scheduler.wait(POLL_S)

        return join

    def address_toward(self, host: str) -> str:
        return host

    def knock(self, address: str) -> Knock:
        if self._lab.network.blocks(self.own, self._lab.machines[CONTROLLER].own):
            return "no answer"
        return "open" if self._lab.network.listener_at(address) else "closed"

    def children(self, log_path: Path, run: str) -> "_Children":
        return _Children(self._lab, self, run)

    def warm_up(self, trial: Trial, name: str, settings: Settings) -> None:
        if not self._rights:
            raise BadInput("it lacks the right to make its TUN device")

    def work(self) -> None:
        """As `radios.Host`."""
        scheduler = self._scheduler
        crowded_s, self.crowded_s = self.crowded_s, 0.0
        scheduler.sleep(crowded_s + self._lab.work_s * self._lab.rng.uniform(0.5, 1.5))
        while self.hangs and not self.stopper.ending:
            scheduler.wait(POLL_S)
        self.hangs = False
        self._check_stop()
        self.check_radio()

    def check_radio(self) -> None:
        """As `radios.Host`."""
        if self.now_s() < self._lab.radio_down_until_s[self.own.name]:
            raise RadioError(f"the radio of {self.own.name} does not answer")

    def transfer_fault(self, *possible: Fault) -> Fault | None:
        """As `radios.Host`."""
        for fault in possible:
            share = self._lab.transfer_faults.get((self.own.name, fault))
            if share and self._lab.rng.random() < share:
                return fault
        return None

    def open_device(self, name: str, settings: Settings) -> Device:
        air = self._lab.air
        assert air
        self._scheduler.sleep(_OPENING_S)
        self.check_radio()

        def drop_buffer() -> None:
            """As a device does when its host's process is killed. One that exits must have done so itself."""
            if self.own.status == -signal.SIGKILL:
                air.radios[name].cut(air.radios[name].now)

        self.own.at_exit.append(drop_buffer)
        return radios.DeviceRadio(air, name, self)

    def ideal_radio(self, line: Connection, generation: int) -> LoopbackRadio:
        return radios.IdealRadio(line, generation, self)

    def emulator(self, trial: Trial, air: AirConfig) -> Emulator:
        self._lab.air = radios.SimulatedAir(air, self._scheduler) if air.devices else None
        return Emulator(trial, air, self._lab.air)

    @contextmanager
    def emulated_devices(self, air: OwnClocks) -> Iterator[dict[str, str]]:
        yield {}

    def prefer_throughput(self, trial: Trial) -> None: ...


class _Children:
    """As `processes.children.Children`."""

    def __init__(self, lab: Lab, parent: SimulatedMachine, run: str) -> None:
        self._lab, self._parent, self._run = lab, parent, run
        self._machines: dict[str, SimulatedMachine] = {}

    def start(self, name: str, control_address: str) -> None:
        calling = Calling(name, wire.Endpoint(control_address), parent_pid=self._parent.pid, run=self._run)
        self._machines[name] = self._lab.start(name, calling)

    def stop(self, name: str, by_force: bool = False) -> None:
        self._lab.scheduler.check_alive()
        self._machines[name].signal(signal.SIGKILL if by_force else signal.SIGTERM)

    def pid(self, name: str) -> int:
        return self._machines[name].pid

    def deaths(self, killed: bool = False) -> dict[str, str]:
        ended = {name: each.own.status for name, each in self._machines.items() if each.own.status is not None}
        return {name: death(name, self.pid(name), status) for name, status in ended.items() if status < 0 or not killed}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for name in self._machines:
            self.stop(name)
