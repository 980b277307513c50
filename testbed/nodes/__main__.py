"""A node's process, as the controller starts it: `python -m testbed.nodes NAME CONTROL_ADDRESS`."""

import os
import signal
import sys
import time
import traceback

from radios.interface import RadioError
from testbed.cell import EMULATOR, GNB
from testbed.errors import RunFailed
from testbed.nodes import messages
from testbed.nodes.control_link import ControlLink

# The slow imports are inside the functions, so that heartbeats are under way by then.


def _emulate(link: ControlLink) -> None:
    from radios.emulator.server import EmulatorServer

    server = EmulatorServer(link.expect(messages.SetUpAir).air)
    link.send(messages.Ready(node=link.node, address=server.address))
    server.serve(should_stop=lambda: False)


def _take_part(link: ControlLink) -> None:
    from radios.loopback import LoopbackRadio
    from testbed.nodes.schedule import TimedGnb, TimedUe

    setup = link.expect(messages.SetUpNode)
    with LoopbackRadio(setup.emulator_address, link.node, messages.STALL_S) as radio:
        node = TimedGnb(setup.cell, radio) if link.node == GNB else TimedUe(setup.cell, link.node, radio)
        node.warm_up()
        link.send(messages.Ready(node=link.node))
        link.expect(messages.Start)
        if isinstance(node, TimedUe):
            node.start()
        for exchange in range(setup.cell.exchanges):
            link.send(messages.Report(node=link.node, report=node.exchange(exchange)))


def _terminate(number: int, _: object) -> None:
    signal.signal(number, signal.SIG_IGN)
    raise SystemExit  # unwinds, so the radio is closed


def main(name: str, address: str) -> None:
    # Ctrl-C reaches the whole process group, and the controller does the stopping.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, _terminate)
    try:
        link = ControlLink(address, name)
        try:
            (_emulate if name == EMULATOR else _take_part)(link)
        except (RadioError, RunFailed) as error:
            link.send(messages.Failed(node=name, reason=str(error)))
        except Exception as error:
            traceback.print_exc()
            link.send(messages.Failed(node=name, reason=f"{type(error).__name__}: {error}"))
        # Stay until stopped: then the controller may take any exit for a failure.
        time.sleep(messages.SETUP_S)
    except SystemExit:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    main(*sys.argv[1:])
