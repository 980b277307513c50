"""The controller's side of the timed and phased schedules: which node does what, in which order."""

from collections.abc import Callable, Iterator, Mapping

from testbed.cell import EMULATOR, GNB, Cell
from testbed.errors import RunFailed
from testbed.nodes import commands
from testbed.nodes.commands import Command, Outcome
from testbed.nodes.reports import GnbReport, UeReport

Ask = Callable[[Mapping[str, Command]], dict[str, Outcome]]  # the nodes named work at the same time

_START_ROUNDS = 24
_LEAST_ROUNDS = 5
_STEADY_ROUNDS = 2


class Sequencer:
    """The gNB and the UEs never act at the same time, so nobody needs to turn around within a slot."""

    def __init__(self, cell: Cell, phased: bool, ask: Ask, drop_slots: int | None) -> None:
        """`drop_slots` is None unless there is an emulator to tell."""
        self._cell, self._phased, self._ask, self._drop_slots = cell, phased, ask, drop_slots
        self._ues = [ue.name for ue in cell.ues]
        self._unready: list[str] = []

    def _gnb(self, command: Command) -> Outcome:
        return self._ask({GNB: command})[GNB]

    def _redraw(self, drop: int) -> None:
        self._ask({EMULATOR: commands.Redraw(drop=drop)})

    def start_up(self) -> dict[str, float | None]:
        """Exchanges that count for nothing, until all have their gain, lock and advance. Returns the gains."""
        steady = 0
        for attempt in range(_START_ROUNDS):
            if self._drop_slots:  # so that one deep fade neither stops the run nor sets its gains
                self._redraw(-1 - attempt)
            self._exchange(0, attempt, "none", starting=True)
            steady = 0 if self._unready else steady + 1
            if steady >= _STEADY_ROUNDS and attempt + 1 >= _LEAST_ROUNDS:
                levels = self._ask({GNB: commands.HearSilence()})
                levels |= self._ask(dict.fromkeys(self._ues, commands.HearSilence()))
                return {name: outcome.rx_gain_db for name, outcome in levels.items()}
        raise RunFailed("the cell cannot start: " + ("; ".join(self._unready) or "its links come and go"))

    def reports(self) -> Iterator[GnbReport | UeReport]:
        for exchange in range(self._cell.exchanges):
            slot, scheme = self._cell.turn(exchange)
            if self._drop_slots and slot % self._drop_slots == 0 and scheme == self._cell.transmit_schemes[0]:
                self._redraw(slot // self._drop_slots)
            yield from self._exchange(exchange, slot, scheme, starting=False)

    def _exchange(self, exchange: int, slot: int, scheme: str, starting: bool) -> list[GnbReport | UeReport]:
        granted = None if self._phased else self._gnb(commands.Grant()).sample
        sent = self._ask(dict.fromkeys(self._ues, commands.SendUplink(slot=slot, sample=granted)))
        unsent = {name: outcome.faults for name, outcome in sent.items() if outcome.faults}
        uplink = self._gnb(commands.HearUplink(slot=slot, sample=granted, unsent=unsent, starting=starting))
        if self._phased:
            stopped = self._ask(dict.fromkeys(self._ues, commands.Hush()))
            unsent |= {name: outcome.faults for name, outcome in stopped.items() if outcome.faults}

        downlink = self._gnb(commands.SendDownlink(slot=slot, scheme=scheme))
        late = {name: each.delay_samples for name, each in uplink.measurements.items() if each.detected}
        heard = self._ask(
            {
                name: commands.HearDownlink(
                    slot=slot,
                    scheme=scheme,
                    sample=downlink.sample,
                    uplink_late_samples=late.get(name),
                    starting=starting,
                )
                for name in self._ues
            }
        )
        spoilt = self._gnb(commands.Hush()).faults if self._phased else downlink.faults

        faults = [(GNB, spoilt + uplink.faults)] + [(name, unsent.get(name, ()) + heard[name].faults) for name in heard]
        self._unready = [f"{name} {each.unready}" for name, each in (heard | {GNB: uplink}).items() if each.unready]
        self._unready = self._unready or [f"{name} reports {', '.join(found)}" for name, found in faults if found]
        return [
            GnbReport(exchange, uplink.measurements, downlink.shapings, uplink.faults, spoilt),
            *(
                UeReport(exchange, name, each.measurements, each.faults, unsent.get(name, ()))
                for name, each in heard.items()
            ),
        ]
