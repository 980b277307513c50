"""The gNB's use of the control channel, which is the same in both schedules."""

from collections.abc import Iterator
from dataclasses import dataclass

from testbed.cell import EMULATOR
from testbed.mac.channel import ControlChannel, Waiting
from testbed.mac.control import ControlMessage, Done, Redraw, Reveal, Truth, Uci, UplinkSent
from testbed.nodes.gnb import Gnb
from testbed.nodes.reports import GnbReport, UeReport
from testbed.trial import Exchange

Events = Iterator[Waiting | GnbReport | UeReport]  # what a schedule yields


@dataclass
class Stretch:
    """Exchanges that the nodes run by themselves. The controller may change it meanwhile, at the gNB."""

    first: int
    end: int
    ues: set[str]  # those that are present
    pausing: bool = False  # end with the round


class Signalling:
    def __init__(self, gnb: Gnb, channel: ControlChannel, stretch: Stretch) -> None:
        self._gnb, self.channel, self._stretch = gnb, channel, stretch

    @property
    def ues(self) -> list[str]:
        """Those that are present, in the cell's order."""
        return [ue.name for ue in self._gnb.trial.ues if ue.name in self._stretch.ues]

    def ends_at(self, number: int) -> bool:
        """Whether the stretch ends before this exchange. If so, its `end` says so from now on."""
        if (self._stretch.pausing or not self._stretch.ues) and self._gnb.trial.opens_round(number):
            self._stretch.end = min(self._stretch.end, number)
        return number >= self._stretch.end

    def tell_ues(self, message: ControlMessage) -> None:
        """Send it to each UE that is present."""
        for ue in self.ues:
            self.channel.send(ue, message)

    def await_ues(self, kind: type, number: int) -> Iterator[Waiting]:
        """Until each UE has sent this message, or is gone."""
        for ue in self.ues:
            yield from self.channel.until(kind, ue, number, self._stretch.ues)

    def cue(self, message: ControlMessage) -> Iterator[Waiting]:
        """Tell the UEs, and wait until each is done."""
        self.tell_ues(message)
        yield from self.await_ues(Done, message.exchange)
        for ue in self.ues:
            self.channel.take(Done, ue)

    def uplinks_sent(self, number: int) -> dict[str, UplinkSent]:
        """By UE, of those that have told of this exchange's uplink. The gNB is handed them too."""
        found = {ue: self.channel.take(UplinkSent, ue, number) for ue in self.ues}
        current = {ue: sent[-1] for ue, sent in found.items() if sent and sent[-1].exchange == number}
        for ue, message in current.items():
            self._gnb.take(ue, message)
        return current

    def feedback(self, until: int | None = None, heeded: bool = True) -> dict[str, list[Uci]]:
        """Hand the gNB what the UEs have told of their downlinks, up to and with that exchange. By UE."""
        found = {ue: self.channel.take(Uci, ue, until) for ue in self.ues}
        for ue, messages in found.items() if heeded else ():
            for message in messages:
                self._gnb.take(ue, message)
        return found

    def redraw(self, exchange: Exchange) -> Iterator[Waiting]:
        """If this exchange opens a drop, have the emulator begin it now. Nothing may be on air."""
        if (drop := self._gnb.trial.drop_opened_by(exchange.number)) is not None:
            self.channel.send(EMULATOR, Redraw(exchange.number, drop))
            yield from self.channel.receive(Done, EMULATOR, exchange.number)

    def reveal(self, exchange: Exchange) -> Iterator[Waiting]:
        """In a genie's turn, get the true channels."""
        if self._gnb.trial.is_genie(exchange.turn):
            self.channel.send(EMULATOR, Reveal(exchange.number))
            self._gnb.take(EMULATOR, (yield from self.channel.receive(Truth, EMULATOR, exchange.number)))
