"""The same gNB, UEs and air in one process, without sockets."""

from collections.abc import Callable, Iterator

from radios.emulator.air import Air
from radios.emulator.direct import DirectRadio
from radios.interface import Radio
from testbed.cell import GNB
from testbed.nodes.air import air_config
from testbed.nodes.joining import Joiner
from testbed.nodes.schedule import TimedGnb, TimedUe
from testbed.runlog.rows import SlotRows
from testbed.scenario import Scenario


def simulate(scenario: Scenario, open_radio: Callable[[Air, str], Radio] = DirectRadio) -> Iterator[SlotRows]:
    """The rows that a run of this scenario logs, slot by slot."""
    cell = scenario.cell()
    air = Air(air_config(scenario))
    gnb = TimedGnb(cell, open_radio(air, GNB))
    ues = [TimedUe(cell, ue.name, open_radio(air, ue.name)) for ue in cell.ues]
    joiner = Joiner(cell)
    for ue in ues:
        ue.start()
    for exchange in range(cell.exchanges):
        yield from joiner.add(gnb.exchange(exchange))
        for ue in ues:
            yield from joiner.add(ue.exchange(exchange))
