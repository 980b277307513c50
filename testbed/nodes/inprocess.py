"""The same gNB, UEs and air in one process, without sockets."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

from radios.emulator.air import Air
from radios.emulator.bench import Bench
from radios.emulator.bench_radio import BenchRadio, perform
from radios.emulator.direct import DirectRadio
from radios.interface import Device, TimedRadio
from testbed.cell import GNB
from testbed.nodes.air import air_config
from testbed.nodes.commands import Command, Outcome, Redraw
from testbed.nodes.gnb_station import GnbStation
from testbed.nodes.ideal import IdealGnb, IdealUe
from testbed.nodes.joining import Joiner
from testbed.nodes.reports import GnbReport, UeReport
from testbed.nodes.sequencer import Sequencer
from testbed.nodes.ue_station import UeStation
from testbed.runlog.rows import SlotRows
from testbed.scenario import Scenario


def loopback_device(bench: Bench, name: str) -> Device:
    return BenchRadio(name, partial(perform, bench))


def simulate(
    scenario: Scenario,
    open_radio: Callable[[Air, str], TimedRadio] = DirectRadio,
    open_device: Callable[[Bench, str], Device] = loopback_device,
) -> Iterator[SlotRows]:
    """The rows that a run of this scenario logs, slot by slot."""
    joiner = Joiner(scenario.cell())
    for report in _on_air(scenario, open_radio) if scenario.ideal else _on_bench(scenario, open_device):
        yield from joiner.add(report)


def _on_air(scenario: Scenario, open_radio: Callable[[Air, str], TimedRadio]) -> Iterator[GnbReport | UeReport]:
    cell, air = scenario.cell(), Air(air_config(scenario))
    gnb = IdealGnb(cell, open_radio(air, GNB))
    ues = [IdealUe(cell, ue.name, open_radio(air, ue.name)) for ue in cell.ues]
    for ue in ues:
        ue.start()
    for exchange in range(cell.exchanges):
        yield gnb.exchange(exchange)
        yield from (ue.exchange(exchange) for ue in ues)


def _on_bench(scenario: Scenario, open_device: Callable[[Bench, str], Device]) -> Iterator[GnbReport | UeReport]:
    cell, bench, phased = scenario.cell(), Bench(air_config(scenario)), scenario.phased
    stations: dict[str, GnbStation | UeStation] = {
        GNB: GnbStation(cell, open_device(bench, GNB), phased, scenario.gnb.rx_gain_db)
    }
    for name, ue in scenario.ue.items():
        stations[name] = UeStation(cell, name, open_device(bench, name), phased, ue.rx_gain_db)

    def obey(name: str, command: Command) -> Outcome:
        if isinstance(command, Redraw):
            bench.redraw(command.drop)
            return Outcome()
        return stations[name].obey(command)

    def ask(orders: Mapping[str, Command]) -> dict[str, Outcome]:
        return {name: obey(name, command) for name, command in orders.items()}

    sequencer = Sequencer(cell, phased, ask, scenario.emulator.drop_slots)
    sequencer.start_up()
    yield from sequencer.reports()
