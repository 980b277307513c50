"""The life of the gNB or of a UE: open the radio, obey the controller, and run the stretches that it starts."""

from contextlib import ExitStack
from typing import NoReturn

from radios import wire
from radios.interface import Device, Identity, Radio, RadioError
from radios.links.ends import QUICK_SILENCE_S, LinkServer
from radios.loopback import driver as loopback
from radios.settings import LOOPBACK
from testbed.cell import EMULATOR, GNB
from testbed.runtime.links import messages
from testbed.runtime.links.control_channel import ClientEnd, GnbEnd
from testbed.runtime.links.controller_link import ControllerLink
from testbed.runtime.processes.connecting import client_end, problem_reaching
from testbed.runtime.processes.kept_network import KeptNetwork
from testbed.runtime.processes.stretches import StretchRunner
from testbed.schedules import orders, stations
from testbed.schedules.station import Station


class _Node:
    """A radio with a clock of its own stays open throughout. All else is made afresh for each generation."""

    def __init__(self, link: ControllerLink, setup: messages.SetUpNode, resources: ExitStack) -> None:
        self._link, self._setup, self._machine = link, setup, link.machine
        self._device = None if setup.trial.schedule.radios == "ideal" else resources.enter_context(self._open_device())
        self._generation = resources.enter_context(ExitStack())
        self._machine.prefer_throughput(setup.trial)
        self._station: stations.AnyStation | None = None
        self._channel: GnbEnd | ClientEnd | None = None
        self._server: LinkServer | None = None
        local = public = None
        if link.node == GNB:
            local, public = self._serve_channel(resources)
        identity = self._device.identity if self._device else Identity(LOOPBACK, link.node, emulated=True)
        link.send(messages.Ready(node=link.node, identity=identity, local=local, public=public))

    def _line(self) -> loopback.Connection:
        link = self._link
        assert self._setup.emulator
        emulator = link.reachable(self._setup.emulator)
        return loopback.Connection(self._machine, emulator, link.node, messages.STALL_S, link.own_keys, link.run)

    def _open_device(self) -> Device:
        if device := self._machine.open_device(self._link.node, self._setup.settings):
            return device
        line = self._line()
        if problem := problem_reaching(self._link, EMULATOR, line.link):
            line.link.close()
            raise RadioError(problem)
        return loopback.own_clock_radio(line)

    def _serve_channel(self, resources: ExitStack) -> tuple[wire.Endpoint, wire.Endpoint | None]:
        """Returns its address on loopback, and any for other hosts."""
        link, setup = self._link, self._setup
        self._server = server = resources.enter_context(LinkServer(self._machine.listen(QUICK_SILENCE_S)))
        names = [EMULATOR, *(ue.name for ue in setup.trial.ues)]
        self._channel = GnbEnd(self._machine, server, link.run, link.drops, names)
        local = server.listener.bind()
        if setup.listen_host is None:
            return local, None
        host = setup.listen_host or self._machine.address_toward(wire.host_of(link.controller.address))
        return local, server.listener.bind(f"tcp://{host}:{setup.listen_port or '*'}", link.own_keys, setup.admitted)

    def _connect(self, order: messages.Connect) -> str | None:
        """Returns why it cannot join, if so."""
        link, setup, problem = self._link, self._setup, None
        self._generation.close()
        radio: Radio | None = self._device
        if radio is None:
            line = self._line()
            radio = self._generation.enter_context(self._machine.ideal_radio(line, order.generation))
            problem = problem_reaching(link, EMULATOR, line.link)
        if order.gnb:
            self._channel = client_end(link, order)
            self._generation.callback(self._channel.link.close)
            problem = problem or problem_reaching(link, GNB, self._channel.link)
        gain_db = setup.settings.rx_gain_db if order.rx_gain_db is None else order.rx_gain_db
        self._station = stations.station(setup.trial, link.node, radio, gain_db)
        if setup.network:
            from testbed.runtime.network import attachment

            port = stations.processor(self._station).bearers.port
            self._generation.enter_context(attachment.attached(port, setup.network))
        return problem

    def _allow(self, change: messages.Change) -> None:
        for name, key in change.keys.items():
            assert self._server
            self._server.listener.admit(key, name)
        if change.keys:
            self._link.send(messages.Allowed(node=self._link.node, keys=change.keys))

    def _obey(self, command: orders.Command) -> orders.Outcome:
        if isinstance(command, orders.Admit) and isinstance(self._channel, GnbEnd):
            self._channel.admit(command.node, command.generation)
        return self._station.obey(command) if isinstance(self._station, Station) else orders.Outcome()

    def serve(self) -> NoReturn:
        link = self._link
        while True:
            link.tend()
            if self._channel:
                self._channel.collect()
                self._channel.flush()
            match link.receive():
                case None:
                    link.wait([self._channel] if self._channel else [])
                case messages.Connect() as order:
                    problem = self._connect(order)
                    link.send(messages.Connected(node=link.node, generation=order.generation, problem=problem))
                case messages.Change() as change:
                    self._allow(change)
                case messages.Order(command=command):
                    link.send(messages.Answer(node=link.node, outcome=self._obey(command)))
                case messages.Start() as start:
                    assert self._channel and self._station
                    StretchRunner(link, self._channel, start, self._allow).run(self._station)


def serve(link: ControllerLink, network: KeptNetwork, resources: ExitStack) -> NoReturn:
    """Until the life is stopped."""
    setup = link.expect(messages.SetUpNode)
    network.keep(link.node, setup.network)
    link.machine.warm_up(setup.trial, link.node, setup.settings)
    link.expect(messages.Open)
    _Node(link, setup, resources).serve()
