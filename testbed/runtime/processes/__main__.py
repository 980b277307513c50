"""A node that the controller starts: `python -m testbed.runtime.processes NAME ADDRESS CONTROLLER_PID RUN_ID`."""

import signal
import sys

from radios.wire import Endpoint
from testbed.cell import EMULATOR
from testbed.runtime.links.controller_link import Calling
from testbed.runtime.links.messages import SILENCE_S
from testbed.runtime.processes.life import run_node
from testbed.runtime.processes.machine import LabMachine
from testbed.runtime.processes.stopping import SignalStopper

if __name__ == "__main__":
    name, address, parent, run = sys.argv[1:]
    if name == EMULATOR:  # Ctrl-C reaches the whole group, and its devices must last until they are silenced
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    calling = Calling(name, Endpoint(address), parent_pid=int(parent), run=run)
    sys.exit(run_node(LabMachine(), SignalStopper(), calling, wait_s=SILENCE_S))
