"""`testbed gnb`, `ue`, `emulator` and `keygen`: single nodes, for a cell on several hosts."""

import os
import sys
from typing import Annotated

import typer

from experiments.cli import common
from radios.files import expanded
from testbed.errors import BadInput

_Controller = Annotated[str, typer.Option(metavar="HOST:PORT", help="The address given to `testbed run --listen`.")]
_Wait = Annotated[float, typer.Option(metavar="SECONDS", min=1, max=1200, help="How long to wait for the controller.")]
_Stay = Annotated[bool, typer.Option("--stay", help="Afterwards wait, silent, for later runs, until Ctrl-C.")]


def _serve(name: str, controller: str, keys: str | None, wait_s: float, stay: bool, listen: str | None = None) -> None:
    # As for the nodes that the controller starts; it must be set before NumPy is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from radios import wire
    from testbed.cell import CONTROLLER, EMULATOR
    from testbed.runtime.links import hosts
    from testbed.runtime.links.controller_link import Calling
    from testbed.runtime.processes.life import run_node
    from testbed.runtime.processes.machine import LabMachine
    from testbed.runtime.processes.stopping import SignalStopper

    with common.errors_reported(as_json=False):
        address = hosts.checked_address(controller, keys is not None)
        own, endpoint = None, wire.Endpoint(address)
        if keys is not None:
            own = hosts.own_keys(expanded(keys), name)
            endpoint = wire.Endpoint(address, hosts.public_key(expanded(keys), CONTROLLER))
        if listen:
            listen = hosts.checked_address(listen, keys is not None, any_port=True)
        if name == EMULATOR and not wire.is_loopback(address) and (not listen or wire.host_of(listen) == "0.0.0.0"):
            raise BadInput("the emulator needs --listen with an address of this host that the nodes can reach")
    print(f"{name}: joining the controller at {address}", file=sys.stderr)
    raise typer.Exit(run_node(LabMachine(), SignalStopper(), Calling(name, endpoint, own), wait_s, listen, stay))


def gnb(controller: _Controller, keys: common.Keys = None, wait: _Wait = 300, stay: _Stay = False) -> None:
    """Be the gNB of a run or a sweep, on this host's radio."""
    _serve("gnb", controller, keys, wait, stay)


def ue(
    name: Annotated[str, typer.Argument(metavar="NAME", help="As in the scenario's [ue.NAME].")],
    controller: _Controller,
    keys: common.Keys = None,
    wait: _Wait = 300,
    stay: _Stay = False,
) -> None:
    """Be a UE of a run or a sweep, on this host's radio."""
    from testbed.scenario.rules import check_name

    with common.errors_reported(as_json=False):
        try:
            check_name(name)
        except ValueError as error:
            raise BadInput(str(error)) from None
    _serve(name, controller, keys, wait, stay)


def emulator(
    controller: _Controller,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST[:PORT]", help="Where radios on other hosts reach it.")
    ] = None,
    keys: common.Keys = None,
    wait: _Wait = 300,
    stay: _Stay = False,
) -> None:
    """Be the emulated air of a run or a sweep."""
    _serve("emulator", controller, keys, wait, stay, listen)


def keygen(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="controller, gnb, emulator or a UE's name.")],
    out: Annotated[str, typer.Option(metavar="DIR", help="Where to write them.")] = "keys",
) -> None:
    """Make keys: NAME.key is public, and NAME.key_secret stays on that node's host."""
    from testbed import ownership
    from testbed.runtime.links.hosts import make_keys

    with common.errors_reported(as_json=False), ownership.for_caller():
        print(*make_keys(expanded(out), names), sep="\n")
