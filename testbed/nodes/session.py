"""The nodes of one run or calibration: started, set up, and in the end stopped with their radios silent."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from radios import wire
from radios.interface import Identity, RadioError
from radios.settings import LOOPBACK
from testbed.cell import EMULATOR
from testbed.errors import BadInput, RunFailed
from testbed.nodes import messages
from testbed.nodes.air import air_config
from testbed.nodes.children import Children
from testbed.nodes.hosts import Hosts
from testbed.nodes.roster import Roster
from testbed.scenario import Scenario


class Session:
    """Making one claims the addresses, which may be bad input, before anything is written or started."""

    def __init__(self, scenario: Scenario, hosts: Hosts, server: wire.Server) -> None:
        self._scenario, self._hosts, self._server = scenario, hosts, server
        try:
            self._address = server.bind().address
            if hosts.listen:
                server.bind(hosts.listen, hosts.keys, hosts.admitted)
        except RadioError as error:
            raise BadInput(str(error)) from None

    @contextmanager
    def nodes(self, log_path: Path) -> Iterator[Roster]:
        scenario = self._scenario
        with Children(log_path) as children:
            roster = Roster(self._server, children, scenario.processes, self._hosts)
            reason: str | None = "the run was interrupted"
            try:
                for name in scenario.processes:
                    if name not in self._hosts.remote:
                        children.start(name, self._address)
                yield roster
                reason = None
            except Exception as error:
                reason = f"the run failed: {error}"
                raise
            finally:
                # The emulator goes last, since the nodes need their devices to silence them.
                problems = roster.dismiss(list(scenario.nodes), reason)
                roster.dismiss([EMULATOR] * scenario.emulated, reason)
                if problems and not reason:
                    raise RunFailed("; ".join(problems))
                for problem in problems * (not scenario.emulated):
                    print(f"warning: {problem}", file=sys.stderr)

    def open_radios(self, roster: Roster, hellos: dict[str, messages.Hello]) -> Iterator[tuple[str, Identity]]:
        scenario, hosts, air = self._scenario, self._hosts, None
        cell = scenario.cell()
        if scenario.emulated:
            listen = f"tcp://{wire.host_of(hosts.listen)}:*" if hosts.listen and EMULATOR not in hosts.remote else None
            admitted = {hellos[name].air_key: name for name in scenario.nodes}
            roster.send(
                EMULATOR, messages.SetUpAir(air=air_config(scenario), cell=cell, listen=listen, admitted=admitted)
            )
            air = roster.gather(messages.AirReady, [EMULATOR])[EMULATOR]

        for name in scenario.nodes:
            settings, emulator = scenario.settings(name), None
            if air and settings.radio == LOOPBACK:
                emulator = air.public if air.public and {name, EMULATOR} & set(hosts.remote) else air.local
            elif air:
                settings = replace(settings, radio=air.radios[name], serial=None)
            roster.send(
                name,
                messages.SetUpNode(
                    cell=cell, settings=settings, ideal=scenario.ideal, phased=scenario.phased, emulator=emulator
                ),
            )
        serials: dict[str, str] = {}
        # One at a time: two processes that open USB devices at once can find each other's busy.
        for name in scenario.nodes:
            roster.send(name, messages.Open())
            identity = roster.gather(messages.Ready, [name])[name].identity
            yield name, identity
            if identity.serial and (other := serials.setdefault(identity.serial, name)) != name:
                raise RunFailed(
                    f"{other} and {name} have reached the same radio, {identity.serial}: give each its own address"
                )
