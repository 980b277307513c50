"""The emulator's process: the air and its devices, behind their sockets."""

from contextlib import ExitStack
from typing import NoReturn

from radios import wire
from radios.deadline import POLL_S
from radios.emulator.own_clocks.air import OwnClocks
from radios.emulator.server import EmulatorServer
from radios.links.ends import QUICK_SILENCE_S, LinkServer
from testbed.cell import GNB
from testbed.emulation.emulator import Emulator
from testbed.runtime.links import messages
from testbed.runtime.links.control_channel import ClientEnd
from testbed.runtime.links.controller_link import ControllerLink
from testbed.runtime.processes.connecting import client_end, problem_reaching
from testbed.schedules import orders


def _public_address(listen: str | None, setup: messages.SetUpAir) -> str | None:
    address = listen or setup.listen
    if address and setup.port and address.endswith(":*"):
        return f"tcp://{wire.host_of(address)}:{setup.port}"
    return address


def _obey(command: orders.Command, emulator: Emulator, air: EmulatorServer, server: LinkServer) -> orders.Outcome:
    match command:
        case orders.Allow():
            server.listener.admit(command.key, command.node)
        case orders.Admit():
            air.plug(command.node, command.generation)
        case orders.Unplug():
            air.unplug(command.radio)
    return emulator.obey(command)


def serve(link: ControllerLink, listen: str | None, resources: ExitStack) -> NoReturn:
    """Until the life is stopped. `listen` is its address for radios on other hosts, if it was given one."""
    setup, machine = link.expect(messages.SetUpAir), link.machine
    server = resources.enter_context(LinkServer(machine.listen(QUICK_SILENCE_S)))
    local, address = server.listener.bind(), _public_address(listen, setup)
    public = server.listener.bind(address, link.own_keys, setup.admitted) if address else None
    emulator, radios = machine.emulator(setup.trial, setup.air), {}
    air = EmulatorServer(machine, server, emulator.medium, link.run, hub=GNB)
    link.air_drops = air.drops
    if isinstance(emulator.medium, OwnClocks):
        radios = resources.enter_context(machine.emulated_devices(emulator.medium))
    else:
        machine.prefer_throughput(setup.trial)
    link.send(messages.AirReady(node=link.node, local=local, public=public, radios=radios))

    connection = resources.enter_context(ExitStack())
    channel: ClientEnd | None = None
    looked_s = 0.0
    while True:
        link.wait([server, channel] if channel else [server])
        air.serve()
        # While the radios keep it busy, the controller is looked to only now and then.
        if not server.listener.waiting() or machine.now_s() >= looked_s + POLL_S:
            looked_s = machine.now_s()
            link.tend()
            while message := link.receive():
                if isinstance(message, messages.Connect):
                    connection.close()
                    channel = client_end(link, message)
                    connection.callback(channel.link.close)
                    problem = problem_reaching(link, GNB, channel.link)
                    link.send(messages.Connected(node=link.node, generation=message.generation, problem=problem))
                elif isinstance(message, messages.Order):
                    link.send(messages.Answer(node=link.node, outcome=_obey(message.command, emulator, air, server)))
                    air.serve()  # captures may have waited for a radio that is now unplugged
        if channel:
            channel.collect()
            emulator.answer(channel)
