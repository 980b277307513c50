"""The nodes of one run or calibration: started, set up, and in the end stopped with their radios silent."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

from radios import wire
from radios.interface import Identity, RadioError
from radios.links.ends import LinkServer
from radios.settings import LOOPBACK
from testbed.cell import EMULATOR, GNB
from testbed.emulation.config import air_config
from testbed.errors import BadInput, RunFailed
from testbed.runtime.links import messages
from testbed.runtime.links.hosts import Hosts
from testbed.runtime.links.node_links import NodeLinks
from testbed.runtime.processes.machine import LabMachine
from testbed.scenario import Scenario
from testbed.scenario.traffic import Network
from testbed.schedules import orders
from testbed.trial import Trial


class Session:
    """Making one claims the addresses, which may be bad input, before anything is written or started."""

    def __init__(
        self, machine: LabMachine, scenario: Scenario, hosts: Hosts, server: LinkServer, trial: Trial | None = None
    ) -> None:
        self.machine, self.scenario, self.hosts, self._server = machine, scenario, hosts, server
        self.trial = trial or scenario.trial()
        self._networks: dict[str, Network] = {}
        self._run = wire.new_run_id()
        self._air: messages.AirReady | None = None
        self.gnb: messages.Ready | None = None  # its latest, with the control channel's addresses
        self.hellos: dict[str, messages.Hello] = {}  # each node's latest
        try:
            self.address = server.listener.bind().address
            if hosts.listen:
                server.listener.bind(hosts.listen, hosts.keys, hosts.admitted)
        except RadioError as error:
            raise BadInput(str(error)) from None

    @property
    def _admitted(self) -> dict[str, str]:
        """The node of each public key."""
        return {hello.key: name for name, hello in self.hellos.items()}

    def networks(self) -> AbstractContextManager[None]:
        """With IP traffic, the nodes get TUN devices. On this host, what would keep them from that is bad input."""
        self._networks = self.scenario.networks
        if not (here := {name: each for name, each in self._networks.items() if name not in self.hosts.remote}):
            return nullcontext()
        from testbed.runtime.network.attachment import prepared  # pyroute2 is slow to import

        return prepared(here)

    @contextmanager
    def nodes(self, log_path: Path) -> Iterator[NodeLinks]:
        """Start this host's processes, which print to `log_path`. However the block ends, all nodes are stopped."""
        scenario = self.scenario
        with self.machine.children(log_path, self._run) as children:
            links = NodeLinks(self.machine, self._server, children, scenario.processes, self.hosts, self._run)
            reason: str | None = "the run was interrupted"
            try:
                for name in scenario.processes:
                    if name not in self.hosts.remote:
                        children.start(name, self.address)
                yield links
                reason = None
            except Exception as error:
                reason = f"the run failed: {error}"
                raise
            finally:
                # The emulator goes last, since the nodes need their devices to silence them.
                problems = links.dismiss(list(scenario.nodes), reason)
                if scenario.emulated:
                    links.dismiss([EMULATOR], reason)
                if problems and not reason:
                    raise RunFailed("; ".join(problems))
                for problem in () if scenario.emulated else problems:
                    print(f"warning: {problem}", file=sys.stderr)

    def set_up(self, name: str, rx_gain_db: float | None = None, serial: str | None = None) -> messages.SetUpNode:
        """A node that rejoins is held to the gain and the radio that it had."""
        scenario, air, emulator = self.scenario, self._air, None
        settings = scenario.settings(name)
        settings = replace(settings, serial=serial or settings.serial)
        if rx_gain_db is not None:
            settings = replace(settings, rx_gain_db=rx_gain_db)
        if air and settings.radio == LOOPBACK:
            emulator = air.public if air.public and {name, EMULATOR} & set(self.hosts.remote) else air.local
        elif air:
            settings = replace(settings, radio=air.radios[name], serial=None)
        network = self._networks.get(name)
        if name != GNB:
            return messages.SetUpNode(trial=self.trial, settings=settings, emulator=emulator, network=network)
        host = "" if GNB in self.hosts.remote else self.hosts.listen and wire.host_of(self.hosts.listen)
        return messages.SetUpNode(
            trial=self.trial,
            settings=settings,
            emulator=emulator,
            network=network,
            listen_host=host,
            listen_port=scenario.gnb.control_port,
            admitted=self._admitted,
        )

    def connect(self, name: str, generation: int, rx_gain_db: float | None = None) -> messages.Connect:
        """The order with which a node joins the cell, through the gNB's control channel."""
        assert self.gnb
        apart = {name, GNB} & set(self.hosts.remote)
        gnb = self.gnb.public if self.gnb.public and apart else self.gnb.local
        return messages.Connect(generation=generation, gnb=None if name == GNB else gnb, rx_gain_db=rx_gain_db)

    def open_radios(self, links: NodeLinks, hellos: dict[str, messages.Hello]) -> Iterator[tuple[str, Identity]]:
        """Set the nodes up, and yield each radio as it opens."""
        self.hellos = dict(hellos)
        scenario, hosts, trial = self.scenario, self.hosts, self.trial
        if scenario.emulated:
            listen = f"tcp://{wire.host_of(hosts.listen)}:*" if hosts.listen and EMULATOR not in hosts.remote else None
            links.send(
                EMULATOR,
                messages.SetUpAir(
                    air=air_config(scenario),
                    trial=trial,
                    listen=listen,
                    port=scenario.emulator.port,
                    admitted=self._admitted,
                ),
            )
            self._air = links.gather(messages.AirReady, [EMULATOR])[EMULATOR]

        for name in scenario.nodes:
            links.send(name, self.set_up(name))
        users: dict[tuple[str, str], str] = {}  # of each radio
        # One at a time: two processes that open USB devices at once can find each other's busy.
        for name in scenario.nodes:
            links.send(name, messages.Open())
            ready = links.gather(messages.Ready, [name])[name]
            identity, self.gnb = ready.identity, self.gnb or ready
            yield name, identity
            # An address stands in for a blank serial, but on another host it may be another radio.
            label = identity.serial or str(identity.details.get("address", ""))
            if (
                label
                and (other := users.setdefault((label, "" if identity.serial else hellos[name].host), name)) != name
            ):
                raise RunFailed(f"{other} and {name} have reached the same radio, {label}: give each its own address")
        self._connect_all(links)

    def _connect_all(self, links: NodeLinks) -> None:
        others = [name for name in self.scenario.processes if name != GNB]
        for names in ([GNB], others):
            for name in names:
                links.send(name, self.connect(name, 0))
            answers = links.gather(messages.Connected, names, messages.STALL_S)
            if problems := [each.problem for each in answers.values() if each.problem]:
                raise RunFailed("; ".join(problems))
        for name in others:
            links.ask({GNB: orders.Admit(node=name)})
