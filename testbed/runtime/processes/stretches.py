"""One node's part in one stretch of exchanges: it drives the schedule, reports, and minds who is still there."""

from collections.abc import Callable

from radios.deadline import POLL_S
from radios.links.ends import GRACE_S
from radios.links.presence import Presence
from radios.loopback.driver import OffAir
from testbed.cell import EMULATOR, GNB
from testbed.errors import RunFailed
from testbed.mac.channel import Waiting
from testbed.nodes.reports import GnbReport, UeReport
from testbed.runtime.links import messages
from testbed.runtime.links.control_channel import ClientEnd, GnbEnd
from testbed.runtime.links.controller_link import ControllerLink
from testbed.schedules import stations
from testbed.schedules.signalling import Stretch
from testbed.schedules.station import Station

_UE_STALL_S = 2.5 * messages.STALL_S  # after the gNB's time-out and the controller's, which know more
_UE_ALONE_S = messages.SILENCE_S + 3  # after the controller would have noticed that it is the gNB that is gone


class StretchRunner:
    """Reports go several at a time, every `POLL_S`."""

    def __init__(
        self,
        link: ControllerLink,
        channel: GnbEnd | ClientEnd,
        start: messages.Start,
        take_change: Callable[[messages.Change], None],
    ) -> None:
        """`take_change` is told of each change too, for what is not about the stretch."""
        self._link, self._channel, self._take_change, machine = link, channel, take_change, link.machine
        self._number, self._stretch = start.stretch, Stretch(start.first, start.end, set(start.ues))
        self._reports: list[GnbReport | UeReport] = []
        self._next, self._leaving = start.first, False  # the first exchange without a report
        # While the cell starts it cannot do without any UE.
        self._presence = Presence(machine, messages.SILENCE_S if start.first < 0 else GRACE_S)
        self._alone = machine.deadline(messages.SILENCE_S if link.node == GNB else _UE_ALONE_S)
        self._stall = machine.deadline(messages.STALL_S if link.node == GNB else _UE_STALL_S)
        self._awaited: Waiting | None = None

    def run(self, station: stations.AnyStation) -> None:
        """However it ends, any loop has been stopped, or else the radio is about to be closed."""
        link, minded_s = self._link, 0.0
        try:
            for event in stations.run(station, self._channel, self._stretch):
                link.stopper.check()
                if isinstance(event, Waiting):
                    self._wait(event)
                else:
                    self._reports.append(event)
                    self._next += 1
                if link.machine.now_s() >= minded_s + POLL_S:
                    minded_s = link.machine.now_s()
                    self._mind()
                if self._leaving:
                    break
        except OffAir as error:
            self._cut_off(link.node, str(error))
        if self._leaving and isinstance(station, Station):
            station.hush()
        self._report(self._stretch.end)

    def _report(self, end: int | None = None) -> None:
        if self._reports or end is not None:
            name = self._link.node
            fields = {"node": name, "stretch": self._number, "gnb" if name == GNB else "ue": self._reports, "end": end}
            self._link.send(messages.Report.model_validate(fields))
            self._reports = []

    def _cut_off(self, who: str, reason: str, hangs: bool = False) -> None:
        self._report()
        self._stretch.ues.discard(who)
        self._leaving |= who == self._link.node
        self._link.send(
            messages.CutOff(
                node=self._link.node, stretch=self._number, who=who, exchange=self._next, reason=reason, hangs=hangs
            )
        )

    def _wait(self, event: Waiting) -> None:
        if event != self._awaited:
            self._awaited = event
            self._stall.renew()
        elif self._stall.expired():
            reason = f"no {event.kind} from {event.sender} for exchange {event.exchange} in {self._stall.seconds:g} s"
            if event.sender == EMULATOR:
                raise RunFailed(reason)
            self._stall.renew()
            return self._cut_off(event.sender, reason, hangs=True)
        self._link.wait([self._channel])
        self._take_changes()

    def _take_changes(self) -> None:
        """What follows an order to leave is for after the stretch."""
        while not self._leaving and (change := self._link.receive_change()):
            self._take_change(change)
            self._stretch.ues -= set(change.gone)
            self._stretch.pausing |= change.pause
            self._leaving = change.leave

    def _mind(self) -> None:
        self._report()
        self._link.tend()
        self._take_changes()
        self._channel.collect()
        if isinstance(self._channel, ClientEnd):
            if self._channel.link.connected:
                self._alone.renew()
            elif self._alone.expired():
                self._cut_off(self._link.node, f"{self._link.node} lost contact with {GNB}")
            return
        reachable = {name: self._channel.reaches(name) for name in sorted(self._stretch.ues)}
        gone = self._presence.gone(reachable)
        if any(reachable.values()):
            self._alone.renew()
        elif self._alone.expired():
            gone = list(reachable)
        for name in gone:
            self._cut_off(name, f"{name} stopped answering {GNB}")
