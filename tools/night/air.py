"""`testbed emulator`, whose devices misbehave on request. Each line of input is NODE, a tab, and a mishap.

    python -m tools.night.air HOST:PORT

It answers each line with `done`, or with `absent` between two runs, when there are no devices.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from radios import wire
from radios.emulated import Devices
from radios.emulator.own_clocks.air import OwnClocks
from testbed.cell import EMULATOR
from testbed.runtime.links.controller_link import Calling
from testbed.runtime.processes.life import run_node
from testbed.runtime.processes.machine import LabMachine
from testbed.runtime.processes.stopping import SignalStopper

_STALL_S = 6.0
_RELEASE_S = 3.0


class _Machine(LabMachine):
    present: tuple[OwnClocks, Devices] | None = None

    @contextmanager
    def emulated_devices(self, air: OwnClocks) -> Iterator[dict[str, str]]:
        with Devices(air) as devices:
            self.present = air, devices
            try:
                yield devices.radios
            finally:
                self.present = None
                devices.await_release(_RELEASE_S)

    def befall(self, node: str, mishap: str) -> bool:
        if not (present := self.present):
            return False
        air, devices = present
        with air.lock:
            board = devices.boards[node]
            if air.radios[node].config.kind == "usrp":
                board.mishaps.append(mishap)
            elif mishap == "stall":
                board.stall(_STALL_S)
            else:
                board.reboot()
        return True


def main(controller: str) -> None:
    machine = _Machine()

    def obey() -> None:
        with open(0, closefd=False) as requests:  # sys.stdin's lock would abort the interpreter's exit
            for line in requests:
                print("done" if machine.befall(*line.strip().split("\t")) else "absent", flush=True)

    threading.Thread(target=obey, daemon=True).start()
    sys.exit(run_node(machine, SignalStopper(), Calling(EMULATOR, wire.Endpoint(f"tcp://{controller}"))))


if __name__ == "__main__":
    main(sys.argv[1])
