"""The lives of a node's process. A *life* lasts from a hello to the controller until the radio is shut down.

A process that the controller started has one life, since the controller can start another. One that was started by
hand has as many as it takes: to open its radio again, to rejoin after an outage, and to serve the next run.
"""

import math
import sys
import traceback
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import count

from radios.deadline import POLL_S
from radios.interface import RadioError
from testbed.cell import EMULATOR
from testbed.errors import BadInput, RunFailed
from testbed.runtime.links import messages
from testbed.runtime.links.controller_link import Calling, ControllerLink
from testbed.runtime.processes.kept_network import KeptNetwork
from testbed.runtime.processes.machine import LabMachine
from testbed.runtime.processes.stopping import Ending, Stopped, Stopper

PAUSES_S = 0.0, 2.0, 5.0, 15.0  # before each new attempt in a row: an unplugged radio may stay so for hours
_SERIES_PAUSES_S = 0.0, 2.0  # a controller tells of the end of a series for only a few seconds
_LEAST_PAUSE_S = 0.3  # for the controller to see the last life out
_SETTLED_S = 30.0  # a life that lasted so long ends a row of failures
_SECOND_CALL_S = 1.5  # for a controller that takes connections again to answer


def _serve(link: ControllerLink, listen: str | None, network: KeptNetwork, resources: ExitStack) -> None:
    """The slow imports are here, so that heartbeats are under way by then."""
    if link.node == EMULATOR:
        from testbed.runtime.processes import emulator

        emulator.serve(link, listen, resources)
    from testbed.runtime.processes import node

    node.serve(link, network, resources)


def _ending_of(error: Exception) -> Ending:
    if isinstance(error, RadioError):
        return Ending(1, str(error), "radio", "rejoin")
    if isinstance(error, RunFailed | BadInput):
        return Ending(1, str(error), "error")
    traceback.print_exc()
    return Ending(1, f"{type(error).__name__}: {error}", "error")


def _live(link: ControllerLink, listen: str | None, network: KeptNetwork) -> Ending:
    """However it ends, the transmitter is silenced first."""
    stopper, resources, problem = link.stopper, ExitStack(), None
    try:
        try:
            stopper.unshield()
            _serve(link, listen, network, resources)
        except Exception as error:
            stopper.shield()
            stopper.ending = stopper.ending or _ending_of(error)
        stopper.shield()
    except Stopped:
        stopper.shield()
    assert stopper.ending
    try:
        resources.close()
    except RadioError as error:
        problem = str(error)
    for line in filter(None, (stopper.ending.reason, problem)):
        print(f"{link.node}: {line}", file=sys.stderr)
    link.close(stopper.ending, problem)
    return replace(stopper.ending, status=1) if problem else stopper.ending


def _next_patience_s(link: ControllerLink, ending: Ending, wait_s: float, stay: bool) -> float | None:
    """For how long the next life waits for a controller, or None if there is to be none."""
    if ending.then == "exit" and not ending.failure:  # it was turned away
        return None
    if stay:
        return math.inf
    if ending.then == "next run" or (link.in_series and ending.then != "run over"):
        return wait_s
    if ending.then in ("exit", "run over") or (ending.then == "call again" and not link.answered):
        return None
    match link.machine.knock(link.controller.address):
        case "closed":
            return None
        case "no answer":
            return wait_s
    return messages.SILENCE_S if ending.then == "rejoin" else _SECOND_CALL_S


def run_node(
    machine: LabMachine,
    stopper: Stopper,
    calling: Calling,
    wait_s: float = messages.SETUP_S,
    listen: str | None = None,
    stay: bool = False,
) -> int:
    """Serve a run or a series of them, and return the exit status. With `stay`, serve later ones too.

    `wait_s` is for a controller to answer. `listen` is the emulator's address for radios on other hosts.
    """
    patience_s, failures = math.inf if stay else wait_s, 0
    with closing(KeptNetwork()) as network:
        for life in count():
            stopper.renew()
            began_s, link = machine.now_s(), ControllerLink(machine, calling, life, stopper, patience_s)
            ending = _live(link, listen, network)
            if calling.parent_pid or stopper.signalled:
                break
            if (next_patience_s := _next_patience_s(link, ending, wait_s, stay)) is None:
                break
            patience_s = next_patience_s
            failures = failures + 1 if ending.status and machine.now_s() < began_s + _SETTLED_S else 0
            print(f"{calling.node}: silent, and waiting for the controller", file=sys.stderr)
            pauses_s = _SERIES_PAUSES_S if link.in_series or ending.then == "next run" else PAUSES_S
            pause = machine.deadline(max(pauses_s[min(max(failures - 1, 0), len(pauses_s) - 1)], _LEAST_PAUSE_S))
            while not (pause.expired() or stopper.signalled):
                machine.wait([], POLL_S)
    return ending.status
