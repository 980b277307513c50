"""The same gNB, UEs and emulator in one process, without sockets."""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial

from calibration.profile import Profile
from radios.emulator.own_clocks.air import OwnClocks
from radios.emulator.own_clocks.radio import OwnClockRadio, perform
from radios.emulator.shared_clock.air import SharedClock
from radios.emulator.shared_clock.radio import DirectRadio
from radios.interface import Device, Radio, TimedRadio
from testbed.cell import EMULATOR, GNB
from testbed.emulation.config import air_config
from testbed.emulation.emulator import Emulator
from testbed.errors import RunFailed
from testbed.mac.channel import ControlChannel, DirectChannel, Waiting
from testbed.nodes.reports import GnbReport, UeReport
from testbed.runlog.rows import SlotRows
from testbed.runtime.calibrating import start_cell
from testbed.runtime.ledger import Ledger
from testbed.scenario import Scenario
from testbed.schedules import stations
from testbed.schedules.orders import Command, Outcome
from testbed.schedules.signalling import Stretch
from testbed.schedules.station import Station


def loopback_device(air: OwnClocks, name: str) -> Device:
    """The emulated radio of this name, reached without a socket."""
    return OwnClockRadio(name, partial(perform, air))


class InProcess:
    """A scenario's nodes, as `startup.Nodes` describes them. Each runs until it has to wait for another."""

    def __init__(
        self,
        scenario: Scenario,
        open_radio: Callable[[SharedClock, str], TimedRadio] = DirectRadio,
        open_device: Callable[[OwnClocks, str], Device] = loopback_device,
    ) -> None:
        trial, ends = scenario.trial(), dict[str, ControlChannel]()
        self.emulator = Emulator(trial, air_config(scenario))
        self._channels = {name: DirectChannel(name, ends) for name in (EMULATOR, *scenario.nodes)}
        self.stations: dict[str, stations.AnyStation] = {}
        for name, node in scenario.nodes.items():
            medium = self.emulator.medium
            radio: Radio = open_radio(medium, name) if isinstance(medium, SharedClock) else open_device(medium, name)
            self.stations[name] = stations.station(trial, name, radio, node.rx_gain_db)

    def ask(self, orders: Mapping[str, Command]) -> dict[str, Outcome]:
        """Give each of these nodes an order."""
        parties = {name: each for name, each in self.stations.items() if isinstance(each, Station)}
        return {name: parties.get(name, self.emulator).obey(command) for name, command in orders.items()}

    def run(self, first: int, end: int, ues: Collection[str]) -> Iterator[GnbReport | UeReport]:
        """The reports of these exchanges."""
        running = {
            name: stations.run(self.stations[name], self._channels[name], Stretch(first, end, set(ues)))
            for name in (GNB, *ues)
        }
        while running:
            before, waits = sum(each.deliveries for each in self._channels.values()), []
            for name, events in list(running.items()):
                if (event := next(events, None)) is None:
                    del running[name]
                elif isinstance(event, Waiting):
                    waits.append(event)
                else:
                    yield event
            self.emulator.answer(self._channels[EMULATOR])
            if len(waits) == len(running) > 0 and before == sum(each.deliveries for each in self._channels.values()):
                raise RunFailed(f"no {waits[0].kind} will come from {waits[0].sender}")


def simulate(
    scenario: Scenario,
    open_radio: Callable[[SharedClock, str], TimedRadio] = DirectRadio,
    open_device: Callable[[OwnClocks, str], Device] = loopback_device,
    profile: Profile | None = None,
    set_gains: Callable[[dict[str, float | None]], None] = lambda _: None,
    warn: Callable[[str], None] = lambda _: None,
) -> Iterator[SlotRows]:
    """The rows that a run of this scenario logs, slot by slot. The callbacks get its receive gains and its events."""
    nodes, trial, watch = InProcess(scenario, open_radio, open_device), scenario.trial(), None
    if not scenario.ideal:
        started = start_cell(scenario, nodes, profile, warn)
        set_gains(started.rx_gains_db)
        watch = started.watch
    ledger = Ledger(trial, watch)
    for report in nodes.run(0, trial.exchanges, list(scenario.ue)):
        yield from ledger.add(report)
