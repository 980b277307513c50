"""The emulator's answers to the controller's orders."""

from radios.emulator.air import Air
from radios.emulator.bench import Bench
from testbed.cell import Cell
from testbed.nodes import commands
from testbed.nodes.commands import Command, Outcome
from testbed.nodes.csi import bench_truth


def obey(cell: Cell, medium: Air | Bench, command: Command) -> Outcome:
    match command, medium:
        case commands.Unplug(radio=radio), _:
            medium.detach(radio)
        case commands.Plug(radio=radio), Air() as air:
            return Outcome(sample=air.attach(radio))
        case commands.Redraw(drop=drop), Bench() as bench:
            bench.redraw(drop)
        case commands.Reveal(), Bench() as bench:
            return Outcome(channels=bench_truth(cell, bench))
    return Outcome()
