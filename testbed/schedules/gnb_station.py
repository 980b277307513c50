"""The gNB on a radio with a clock of its own, in either schedule. Its clock is the cell's."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from radios.interface import Capture, Device, Samples
from testbed.nodes.gnb import Gnb
from testbed.nodes.notes import Cut, Notes
from testbed.nodes.reports import TORN, GnbReport, Trace
from testbed.phy.foreign import Foreign
from testbed.schedules import orders
from testbed.schedules.gain import peak_dbfs
from testbed.schedules.listener import spoilt
from testbed.schedules.orders import Command, Outcome
from testbed.schedules.silence import quiet_span
from testbed.schedules.station import Station
from testbed.schedules.timed.timetable import RANGING_S, Timetable
from testbed.trial import Exchange, Trial


class GnbStation(Station):
    """It captures each uplink where that must lie, and puts a beacon before each downlink."""

    def __init__(self, trial: Trial, radio: Device, rx_gain_db: float | None) -> None:
        super().__init__(trial, radio, rx_gain_db)
        self.gnb = Gnb(trial)
        self._ranged: set[str] = set()  # whose last uplink came on time
        self._ever_ranged: set[str] = set()
        self._senders: set[str] = set()  # so far

    @cached_property
    def timetable(self) -> Timetable:
        return Timetable(self.trial, self.timed, self.beacon_samples)

    def obey(self, command: Command) -> Outcome:
        match command:
            case orders.GrantProbe():
                return Outcome(sample=self.timetable.soon(self.trial.frame.uplink_start_sample))
            case orders.Admit():  # a new process has no timing advance
                self._ranged.discard(command.node)
                self._ever_ranged.discard(command.node)
                return Outcome()
            case orders.Correct():
                self.gnb.maps, self.gnb.drive = command.maps, command.corrections.drive
        return super().obey(command)

    def probe_time(self, gnb_sample: int | None) -> tuple[int, float]:
        start = self.timetable.soon(0)
        return start, start

    def hear_time(self, gnb_sample: int) -> float:
        return gnb_sample

    def _window(self, name: str, granted: int | None) -> tuple[int, int, int]:
        """Where a UE's uplink must lie: the start, the count, and samples at each end that it cannot start in."""
        layout = self.trial.uplink(ue := self.trial.ue(name)).layout
        guard = 2 * min(layout.prefixes)
        if granted is None:  # it loops, so twice its length holds one whole burst
            return layout.samples, 2 * layout.samples + 2 * guard, guard
        reach = guard // 2 if name in self._ranged else round(RANGING_S * self.trial.sample_rate_hz)
        return granted + ue.uplink_offset_samples - reach - guard, layout.samples + 2 * (reach + guard), guard

    def expect_uplink(self, granted: int) -> None:
        """An uplink has been granted for this time."""
        self.timed.expect(0, sum(self._span(granted, [ue.name for ue in self.trial.ues])))

    def _span(self, granted: int | None, senders: Sequence[str]) -> tuple[int, int]:
        """The start and the count of the capture."""
        windows = [self._window(name, granted) for name in senders]
        # In a loop, a lap more at each end shows whether those between are whole. Otherwise the silence around the
        # uplinks shows a foreign signal, even one that only grazes them.
        more = self._uplink_samples if granted is None else self.beacon_samples // 4
        first = min(start for start, _, _ in windows) - more
        return first, max(start + count for start, count, _ in windows) + more - first

    @property
    def _uplink_samples(self) -> int:
        return self.trial.uplink(self.trial.ues[0]).layout.samples

    def capture_uplink(self, granted: int | None, senders: Sequence[str]) -> Capture:
        """Wait for the samples in which these UEs' uplinks must lie. Without a time, they are looping now."""
        first, count = self._span(granted, senders)
        return self.listener.capture(count) if granted is None else self.receive(first, count)

    def _screen(self, raw: Capture, granted: int | None, senders: Sequence[str]) -> tuple[Capture, Foreign]:
        """The capture `corrected`, with the fault `TORN` if it is; and what foreign signal it holds."""
        cleaned, lap = self.corrected(raw), self._uplink_samples
        if granted is not None:
            offsets = [ue.uplink_offset_samples for ue in self.trial.ues]
            # Until it has its timing advance, an uplink may come anywhere in its window.
            settled = self._ranged.issuperset(senders)
            longest = lap + max(offsets) - min(offsets) + self.trial.longest_delay_samples if settled else None
            return cleaned, self.find_foreign(cleaned, longest)
        found = self.find_foreign(cleaned, None)
        laps = self.laps(cleaned, [self.trial.ue(name).edges_hz for name in senders], lap)
        if not raw.faults and not laps.whole_between(0, 3 * lap) and laps.broken(lap):
            return spoilt(cleaned, TORN), found
        if not self.free_bins.any() and not set(raw.faults) - {"clipped"}:
            overlaid = laps.overlaid(lap, lap)
            found = Foreign(np.array([overlaid]), len(raw.samples), float(overlaid))
        return cleaned, found

    def hear_uplink(self, exchange: Exchange, raw: Capture, granted: int | None, senders: Sequence[str]) -> GnbReport:
        """Have the gNB decode these UEs' uplinks in that capture."""
        cleaned, found = self._screen(raw, granted, senders)
        raw, cuts, snrs = replace(raw, faults=cleaned.faults), {}, {}
        for name in senders:
            start, count, guard = self._window(name, granted)
            due = None if granted is None else granted + self.trial.ue(name).uplink_offset_samples
            cuts[name] = Cut(start if granted is None else start - raw.start_sample, count, guard, due)
        hit = any(found.within(cut.skip, cut.count) for cut in cuts.values())
        interfered = (0,) if hit or ("clipped" in raw.faults and found.hit.any()) else ()
        untaught = () if raw.faults else self.untaught(exchange, interfered, 1)
        notes = Notes(self.noise_power, self.corrected, wary=True, untaught=untaught, cuts=cuts)
        report = self.gnb.receive(exchange, raw, notes)
        for name, heard in report.uplinks.items():
            cut, late = cuts[name], (heard.delay_samples or 0.0) if heard.detected else 0.0
            if heard.detected and abs(late) < cut.guard / 4:
                self._ranged.add(name)
            elif heard.detected or not interfered:
                self._ranged.discard(name)
            if not interfered:
                first = cut.skip + (cut.count - self._uplink_samples) // 2 + round(late)
                snrs[name] = self.snr(cleaned, first, self._uplink_samples, self.trial.ue(name))
        self._ever_ranged |= self._ranged
        if granted is not None and self.tracks_dc(exchange):
            self.track_dc(quiet_span(self.trial, granted))
        report = self.with_evidence(replace(report, snrs=snrs), found, interfered)
        if exchange.starting:
            return self._while_starting(raw, found, report, senders)
        self.gain.hold()
        return report

    def _while_starting(self, raw: Capture, found: Foreign, report: GnbReport, senders: Sequence[str]) -> GnbReport:
        if not self._senders.issuperset(senders):
            self.gain.forget()
        self._senders.update(senders)
        unready = self.gain.step(raw, found)
        if unheard := tuple(name for name in report.uplinks if name not in self._ever_ranged):
            level = f"peak {peak_dbfs(raw):.0f} dBFS at a gain of {self.gain.gain_db:g} dB"
            unready = f"hears no uplink from {', '.join(unheard)} ({level})"
        return replace(report, unready=unready, unheard=unheard)

    def frame(self, exchange: Exchange, downlink: Samples) -> Samples:
        """What goes on air for `Gnb.downlink`: the beacon, and then that."""
        frame = np.zeros(self.frame_samples(exchange), np.complex128)
        frame[: self.beacon_samples] = self.beacon
        # Any overhang falls in the beacon's last symbol, which is silent.
        frame[self.beacon_samples - self.trial.overhang(exchange.turn) :][: len(downlink)] += downlink
        return self.outgoing(frame * self.corrections.drive)

    def transmit(self, exchange: Exchange, frame: Samples, start: int) -> tuple[Trace, ...]:
        """Queue a frame, so that its first slot starts at this time."""
        return self.burst(frame, start - self.beacon_samples)

    def flush(self) -> None:
        """Hand the radio any frames that `transmit` has held back. On a device it holds none."""

    def transmit_faults(self, exchange: Exchange, start: int) -> tuple[str, ...]:
        """Wait for the end of that frame, and tell what spoilt it."""
        return self.timed.transmit_faults(start - self.beacon_samples)
