"""All that the controller and the nodes need of their computer. The fault simulator supplies its own."""

import gc
import hashlib
import os
import platform
import secrets
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from radios import drivers, wire
from radios.interface import Device
from radios.links.machine import Machine
from radios.loopback.driver import Connection, LoopbackRadio
from radios.settings import LOOPBACK, Settings
from testbed.cell import GNB
from testbed.runtime.processes.children import Children, Subprocesses, prefer_throughput
from testbed.trial import Trial

if TYPE_CHECKING:
    from radios.emulator.config import AirConfig
    from radios.emulator.own_clocks.air import OwnClocks
    from testbed.emulation.emulator import Emulator

Knock = Literal["open", "closed", "no answer"]

_SWITCH_S = 5e-3
_KNOCK_S = 1.0
_RELEASE_S = 3.0

# The slow imports are inside the methods, so that heartbeats are under way by then.


class LabMachine(Machine):
    """This computer, as one process sees it."""

    def __init__(self) -> None:
        self.pid, self.process = os.getpid(), secrets.token_hex(8)

    @property
    def parent_pid(self) -> int:
        return os.getppid()

    @property
    def host(self) -> str:
        """Tells hosts apart even if they share a name, and so too network namespaces."""
        try:
            marks = Path("/proc/sys/kernel/random/boot_id").read_text() + str(Path("/proc/self/ns/net").readlink())
        except OSError:
            marks = platform.node()
        return hashlib.sha256(marks.encode()).hexdigest()[:16]

    def address_toward(self, host: str) -> str:
        """This host's IP address on the way to that one. Nothing is sent."""
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.connect((host, 9))
            return str(probe.getsockname()[0])

    def knock(self, address: str) -> Knock:
        """How the port at `tcp://HOST:PORT` takes a connection. Only a host that is within reach can refuse one."""
        try:
            socket.create_connection((wire.host_of(address), wire.port_of(address)), _KNOCK_S).close()
        except ConnectionRefusedError:
            return "closed"
        except OSError:
            return "no answer"
        return "open"

    def children(self, log_path: Path, run: str) -> Children:
        """For a controller to start its own nodes with. They print to `log_path`."""
        return Subprocesses(log_path, run)

    def warm_up(self, trial: Trial, name: str, settings: Settings) -> None:
        """Compile a node's code. It comes before the radio is opened, since it would starve a receive stream."""
        from testbed.nodes import gnb, ue
        from testbed.windowing.fast import algorithm1

        drivers.check_library(settings.radio)
        algorithm1.use_free_cores(len(trial.ues) + 3)
        gc.unfreeze()  # or what an earlier life held would never be freed
        gnb.warm_up(trial) if name == GNB else ue.warm_up(trial, name)
        gc.collect()
        gc.freeze()  # or the collector would walk through Numba's objects again and again, in mid-exchange

    def open_device(self, name: str, settings: Settings) -> Device | None:
        """That node's radio, or None for a loopback one, which is reached over the network."""
        return None if settings.radio == LOOPBACK else drivers.open_device(settings)

    def ideal_radio(self, line: Connection, generation: int) -> LoopbackRadio:
        return LoopbackRadio(line, generation)

    def emulator(self, trial: Trial, air: "AirConfig") -> "Emulator":
        from testbed.emulation.emulator import Emulator

        gc.unfreeze()
        emulator = Emulator(trial, air)
        gc.freeze()
        return emulator

    @contextmanager
    def emulated_devices(self, air: "OwnClocks") -> Iterator[dict[str, str]]:
        """Serve the air's Plutos and USRPs. It gives what each node is to open."""
        from radios.emulated import Devices

        with Devices(air) as devices:
            try:
                yield devices.radios
            finally:
                devices.await_release(_RELEASE_S)

    def prefer_throughput(self, trial: Trial) -> None:
        """Where no loop has to be fed, and a stream's buffer outlasts the waits, threads switch less often."""
        if trial.schedule.radios != "phased":
            prefer_throughput()
        if trial.schedule.radios == "timed":
            sys.setswitchinterval(_SWITCH_S)
