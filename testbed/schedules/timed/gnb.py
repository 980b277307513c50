"""The gNB's side of the timed schedule: grant uplinks ahead, and answer each with a downlink."""

from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from itertools import product

from testbed.cell import EMULATOR
from testbed.mac.channel import ControlChannel, Waiting
from testbed.mac.control import Grant, Redraw, RedrawUplink, Uci, UplinkSent
from testbed.nodes.gnb import dci
from testbed.nodes.reports import BEHIND, GnbReport
from testbed.schedules.gnb_station import GnbStation
from testbed.schedules.signalling import Events, Signalling, Stretch
from testbed.schedules.timed.ideal import IdealGnbStation
from testbed.schedules.timed.pace import Pace
from testbed.trial import Exchange

_HELD_S = 0.2  # of the host's time, at most, for which a downlink waits for its batch
_REDRAW_EARLY_S = 2e-4  # before a burst's time, for its lead-in


@dataclass(frozen=True)
class _Queued:
    """An exchange whose downlink, if it has one, the radio has yet to tell of."""

    report: GnbReport
    end_sample: int = 0
    taken_s: float = 0.0


class _Gnb:
    def __init__(self, station: GnbStation | IdealGnbStation, channel: ControlChannel, stretch: Stretch) -> None:
        self._station, self._trial, self._channel, self._stretch = station, station.trial, channel, stretch
        self._timetable, self._signalling = station.timetable, Signalling(station.gnb, channel, stretch)
        self._pace = Pace.of(station.timed, stretch.first)
        self._granted: deque[tuple[Exchange, int]] = deque()
        self._next, self._ended = stretch.first, False  # the first exchange without a grant
        self._queued: deque[_Queued] = deque()
        # If nothing comes back, downlinks leave with the next grants: each process is quicker at many in a row.
        self._batches = self._pace is Pace.AHEAD and not self._trial.needs_feedback

    def run(self) -> Events:
        if isinstance(self._station, GnbStation):
            self._station.begin(self._pace)
        self._timetable.begin(self._station.stopwatch)
        untold, flush_s = list[tuple[GnbReport, int]](), 0.0
        yield from self._grant()
        while self._granted:
            exchange, uplink = self._granted.popleft()
            slack_s = self._timetable.slack_s(uplink)
            if skipped := self._timetable.is_behind(slack_s):
                self._redraw_later(exchange, uplink)
                self._timetable.learn(exchange.number, {}, {})
                queued = _Queued(
                    GnbReport(exchange=exchange.number, receive_faults=(BEHIND,), transmit_faults=(BEHIND,))
                )
            else:
                report = yield from self._uplink(exchange, uplink)
                yield from self._signalling.reveal(exchange)
                queued = self._downlink(exchange, report)
            report = replace(queued.report, slack_s=slack_s)
            self._queued.append(replace(queued, report=report))
            if self._pace is Pace.ALTERNATE:
                yield from self._alternate(self._settle())
            else:
                before = self._next
                yield from self._grant()
                untold.append((report, self._next))
                if self._batches and self._next == before and self._granted and self._channel.now_s() < flush_s:
                    continue
                flush_s = self._channel.now_s() + _HELD_S
                self._station.flush()
                self._tell(untold)
                untold = []
                while self._queued and (not self._granted or self._timetable.is_over(self._queued[0].end_sample)):
                    yield self._settle()
            self._timetable.done(slack_s, skipped)
        self._channel.flush()

    def _grant(self) -> Iterator[Waiting]:
        if self._ended:
            return
        first, samples = self._next, []
        if self._pace is Pace.ALTERNATE and not self._signalling.ends_at(first):
            yield from self._signalling.redraw(self._trial.exchange(first))
        times = self._timetable.uplinks(first, len(self._granted))
        while not (ended := self._signalling.ends_at(self._next)) and (sample := next(times, None)) is not None:
            self._granted.append((exchange := self._trial.exchange(self._next), sample))
            self._station.expect_uplink(sample)
            self._redraw_later(exchange, sample, uplink=True)
            samples.append(sample)
            self._next += 1
        self._ended = ended
        if samples or ended:
            self._signalling.tell_ues(Grant(first, tuple(samples), ended))

    def _redraw_later(self, exchange: Exchange, sample: int, uplink: bool = False) -> None:
        """At the free pace exchanges overlap, so each direction of the emulated air changes drop at its own time."""
        if self._pace is Pace.FREE and (drop := self._trial.drop_opened_by(exchange.number)) is not None:
            early = round(_REDRAW_EARLY_S * self._trial.sample_rate_hz)
            self._channel.send(EMULATOR, (RedrawUplink if uplink else Redraw)(exchange.number, drop, sample - early))
            self._channel.flush()

    def _uplink(self, exchange: Exchange, granted: int) -> Generator[Waiting, None, GnbReport]:
        station, signalling, number = self._station, self._signalling, exchange.number
        raw = None
        if self._pace is Pace.FREE:
            self._channel.flush()
            # Even with every UE gone, since only this wait holds the gNB to the period.
            raw = station.capture_uplink(granted, signalling.ues or [ue.name for ue in self._trial.ues])
            self._channel.collect()
        else:
            yield from signalling.await_ues(UplinkSent, number)
        sent = signalling.uplinks_sent(number)
        senders = [ue for ue, each in sent.items() if not each.faults]
        if raw is None and (senders or self._pace is Pace.AHEAD):
            raw = station.capture_uplink(granted, senders)
        report = station.hear_uplink(exchange, raw, granted, senders) if raw else GnbReport(exchange=number)

        before = number - len(self._trial.turns)  # this turn's last exchange
        if self._pace is Pace.AHEAD and self._trial.needs_feedback and before >= self._stretch.first:
            yield from signalling.await_ues(Uci, before)
        self._timetable.learn(number, sent, signalling.feedback(before if self._pace is Pace.AHEAD else None))
        return report

    def _downlink(self, exchange: Exchange, report: GnbReport) -> _Queued:
        """A burst that is made for its time goes out at no other. Any other goes out as soon as it is made."""
        gnb, timetable = self._station.gnb, self._timetable
        aimed = timetable.downlink(exchange) if self._trial.prediction or self._trial.common_grid else None
        frame = self._station.frame(exchange, gnb.downlink(exchange, aimed or 0))
        start = timetable.downlink(exchange) if aimed is None else aimed
        self._redraw_later(exchange, start - self._station.beacon_samples)
        traces = self._station.transmit(exchange, frame, start)
        taken_s, report = timetable.queued(), gnb.sent(replace(report, traces=report.traces + traces), start)
        return _Queued(report, start + len(frame), taken_s)

    def _settle(self) -> GnbReport:
        """The oldest exchange's report, once its downlink is over."""
        queued = self._queued.popleft()
        if (report := queued.report).start_sample is None:
            return report
        faults = self._station.transmit_faults(self._trial.exchange(report.exchange), report.start_sample)
        self._timetable.settled(queued.taken_s, "late" in faults)
        return replace(report, transmit_faults=faults) if faults else report

    def _tell(self, reports: list[tuple[GnbReport, int]]) -> None:
        """Each comes with the first exchange that had no grant when it was made."""
        for ue, (report, granted_until) in product(self._signalling.ues, reports):
            self._channel.send(ue, dci(report, ue, report.start_sample, granted_until))
        self._channel.flush()

    def _alternate(self, report: GnbReport) -> Events:
        self._tell([(report, self._next)])
        yield from self._signalling.await_ues(Uci, report.exchange)
        yield report  # only now, so that a UE that was given up in this wait is known to have missed it
        self._signalling.feedback()
        yield from self._grant()


def run(station: GnbStation | IdealGnbStation, channel: ControlChannel, stretch: Stretch) -> Events:
    """Lead the UEs through a stretch of exchanges, and report each."""
    return _Gnb(station, channel, stretch).run()
