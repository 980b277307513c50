"""A UE on a radio with a clock of its own, in either schedule."""

import math
from dataclasses import dataclass, replace

import numpy as np

from radios.interface import Capture, Device
from testbed.cell import GNB
from testbed.mac.control import Dci, Uci
from testbed.nodes import crystal, traces
from testbed.nodes.notes import Notes
from testbed.nodes.reports import BEHIND, NO_BEACON, STALE, TORN, Trace, UeReport
from testbed.nodes.ue import Ue
from testbed.phy.foreign import Foreign
from testbed.phy.sync import beacon
from testbed.phy.sync.cell_search import WIDEST_OFFSET_HZ, Sighting
from testbed.schedules.beacon_tracking import BeaconTracker
from testbed.schedules.gain import peak_dbfs
from testbed.schedules.listener import spoilt
from testbed.schedules.silence import quiet_span
from testbed.schedules.station import Station
from testbed.trial import STARTING_TURN, Exchange, Trial

_RINGING = 16  # samples kept on either side of a burst that is moved by a fraction of one
_SEARCHED = 1 << 16  # samples at a time
_FAR_SEARCH_EVERY = 6  # exchanges without a beacon, since it is slow


@dataclass(frozen=True)
class QueuedUplink:
    """An uplink that has been handed to the radio, or why none has."""

    granted: int | None  # on the gNB's clock
    start: int | None = None  # on the UE's, for as long as the radio has yet to tell how it went
    faults: tuple[str, ...] = ()
    slack_s: float | None = None  # from then to its start
    traces: tuple[Trace, ...] = ()


def _loudest(capture: Capture, count: int) -> int:
    """Where the `count` samples in a row with the most power start."""
    sums = np.cumsum(np.abs(capture.samples) ** 2, dtype=np.float64)
    return int(np.argmax(sums[count:] - sums[:-count])) if len(sums) > count else 0


class UeStation(Station):
    """It holds the gNB's carrier and clock by the beacon, and turns the gNB's times into its own."""

    def __init__(self, trial: Trial, name: str, radio: Device, rx_gain_db: float | None) -> None:
        super().__init__(trial, radio, rx_gain_db)
        self.ue, self._config = Ue(trial, name), trial.ue(name)
        self._tracker = BeaconTracker(trial)
        self._margin = 2 * crystal.MARGIN + 2 * trial.downlink(self._config).prefix
        self._measured = False
        self._searches = 0  # in vain, while starting
        self._far_offset_hz: float | None = None
        self._idle_since = 0  # while starting, the next beacon comes after this

    def probe_time(self, gnb_sample: int | None) -> tuple[int, float]:
        assert gnb_sample is not None
        return gnb_sample, self._tracker.own_time(gnb_sample) - self.ue.advance.current(STARTING_TURN)

    def hear_time(self, gnb_sample: int) -> float:
        return self._tracker.own_time(gnb_sample)

    def send_uplink(self, exchange: Exchange, granted: int | None, ahead: int = 0) -> QueuedUplink:
        """Queue an uplink for a time on the gNB's clock, or loop it. `ahead` downlinks are to be heard before it."""
        trial, cfo_hz = self.trial, self._tracker.uplink_cfo_hz(ahead)
        if not self._tracker.locked:
            return QueuedUplink(granted, faults=(NO_BEACON,))
        samples = np.float32(self.corrections.drive) * self.ue.uplink(exchange, granted)
        if granted is None:  # back to back, so that the UEs overlap at the gNB wherever their loops happen to start
            return QueuedUplink(
                None, traces=self.loop(self.outgoing(crystal.precorrect(trial, samples, cfo_hz, 0.0, len(samples))))
            )
        self.ue.advance.use(exchange, advance := self.ue.advance.current(exchange.turn))
        time = self._tracker.own_time(granted + self._config.uplink_offset_samples) - advance
        start = math.floor(time) - _RINGING
        samples = self.outgoing(crystal.precorrect(trial, samples, cfo_hz, time - start, len(samples) + 2 * _RINGING))
        if not self.timed.virtual_clock and (slack_s := self._left_s(start)) < self.timed.least_lead_s / 2:
            return QueuedUplink(granted, faults=(BEHIND,), slack_s=slack_s)
        traced = self.burst(samples, start)
        if self.stopwatch:  # with something awaited the stream is read in long pieces, which is cheaper
            self.timed.expect(start, len(samples))
        return QueuedUplink(granted, start, (), self._left_s(start), traced)

    def _left_s(self, sample: int) -> float:
        return (sample - self.radio.now()) / self.trial.sample_rate_hz

    def transmit_faults(self, uplink: QueuedUplink) -> tuple[str, ...]:
        """Wait for the end of that uplink, and tell what spoilt it."""
        return () if uplink.start is None else self.timed.transmit_faults(uplink.start)

    def await_uplink(self, uplink: QueuedUplink) -> QueuedUplink:
        """The same with its faults, once it is over. Only a virtual clock needs that wait, to stay in step."""
        if self.timed.virtual_clock:
            uplink = replace(uplink, start=None, faults=uplink.faults or self.transmit_faults(uplink))
        self._idle_since = self.radio.now()
        return uplink

    def skip(self, exchange: Exchange, faults: tuple[str, ...] = ()) -> tuple[UeReport, Uci]:
        """Leave out an exchange's downlink."""
        self._tracker.skip()
        return UeReport(exchange=exchange.number, ue=self.ue.name, receive_faults=faults), Uci(exchange.number)

    def hear_downlink(self, exchange: Exchange, dci: Dci, granted: int | None = None) -> tuple[UeReport, Uci]:
        """Capture the frame, find its beacon, and have the UE decode it. `granted` was this exchange's uplink."""
        if not dci.assignments:  # a search for a beacon that never went out would only hold up the cell
            return self.skip(exchange)
        if dci.sample is None:
            raw, at = self._listen_to_loop(exchange)
        else:
            raw, at = self._listen(dci.sample - self.beacon_samples, exchange)
        # Also without the beacon, since it may be a new spur that hides it.
        if granted is not None and self.tracks_dc(exchange):
            start, count = quiet_span(self.trial, granted)
            self.track_dc((round(self.hear_time(start)), count))
        cleaned = self.corrected(raw)
        found, interfered = self._foreign(cleaned, at, exchange)
        snrs = {}
        if self.trial.serves(exchange.turn, self.ue.name) and not raw.faults and 0 not in interfered:
            snrs[GNB] = self._snr(cleaned, at, exchange.turn)
        unready = self.gain.step(raw, found) if exchange.starting else None
        if at is None and (raw.faults or interfered):
            self._tracker.excuse()
        if at is None or raw.faults:
            searched = exchange.starting and not raw.faults
            report = UeReport(
                exchange=exchange.number,
                ue=self.ue.name,
                receive_faults=raw.faults or (NO_BEACON,),
                traces=traces.heard(self.trial, exchange, raw, None),
                snrs=snrs,
                unready=self._why_no_beacon(raw, exchange) if searched else unready,
                unheard=(GNB,) if searched and self._far_offset_hz is None else (),
            )
            return self.with_evidence(report, found, interfered), Uci(exchange.number)

        notes = Notes(
            self.noise_power,
            self.corrected,
            wary=True,
            untaught=self.untaught(exchange, interfered, len(exchange.slots)),
            assignment=dci.assignments[0],
            due_sample=self.beacon_samples,
            beacon_sample=at,
            cfo_hz=self._tracker.cfo_hz,
            first=not self._measured,
            later_assignments=dci.assignments[1:],
            stride_samples=self.trial.stride_samples * (len(dci.assignments) > 1),
        )
        self._measured = not exchange.starting
        report, uci = self.ue.receive(exchange, raw, notes)
        report = replace(report, snrs={} if report.receive_faults else snrs, unready=unready)
        return self.with_evidence(report, found, interfered), uci

    def _foreign(self, cleaned: Capture, at: float | None, exchange: Exchange) -> tuple[Foreign, tuple[int, ...]]:
        """What foreign signal a capture holds, and the slots that it fell into: all, if it may have spoilt it."""
        trial, slots = self.trial, range(len(exchange.slots))
        count = trial.downlink_samples(exchange.turn)
        found = self.find_foreign(cleaned, count + 2 * trial.overhang(exchange.turn) + self.beacon_samples // 4)
        if at is None or "clipped" in cleaned.faults:
            return found, tuple(slots) if found.hit.any() else ()
        first = at + self.beacon_samples
        return found, tuple(n for n in slots if found.within(first + n * trial.stride_samples, count))

    def _listen_to_loop(self, exchange: Exchange) -> tuple[Capture, float | None]:
        """A capture of over two laps, and the beacon's place in it if a whole frame of this exchange is there."""
        frame_samples, beacon_samples = self.frame_samples(exchange), self.beacon_samples
        self._tracker.expect()
        raw = self.listener.capture(2 * (frame_samples + beacon_samples + self._margin))
        if raw.faults:
            return raw, None
        cleaned, skip = self.corrected(raw), beacon_samples + self._margin
        seen = self._tracker.look(cleaned.samples[skip:][: frame_samples + beacon_samples].astype(np.complex128))
        if fault := self._loop_fault(cleaned, exchange, seen and replace(seen, start_sample=skip + seen.start_sample)):
            return spoilt(raw, fault), None
        if seen is None:
            return raw, None
        self._tracker.take(seen)
        return raw, skip + seen.start_sample

    def _loop_fault(self, cleaned: Capture, exchange: Exchange, seen: Sighting | None) -> str | None:
        """Unless the next beacon comes just a frame after the one that was seen: whether the loop is torn, or old."""
        cfo_hz = seen.beacon_cfo_hz if seen and not self._tracker.locked else self._tracker.cfo_hz
        beacon_hz = beacon.LENGTH / 2 * beacon.SPACING_HZ
        edges_hz = [-beacon_hz, beacon_hz, *(edge for ue in self.trial.ues for edge in ue.edges_hz)]
        laps = self.laps(cleaned, [(min(edges_hz) + cfo_hz, max(edges_hz) + cfo_hz)], self.beacon_samples)
        stretch, frame_samples = crystal.stretch(self.trial, cfo_hz), self.frame_samples(exchange)
        at = round(seen.start_sample) if seen else None
        if at is not None and laps.whole_between(at, frame_samples * stretch):
            return None
        if not laps.broken(frame_samples * stretch, at):
            return None
        bare = frame_samples - self.padding(exchange)
        others = [bare + padding for padding in self.loop_paddings if bare + padding != frame_samples]
        return STALE if any(laps.repeats_with(each * stretch) for each in others) else TORN

    def _listen(self, gnb_sample: int, exchange: Exchange) -> tuple[Capture, float | None]:
        """A capture, and the beacon's place in it if a whole frame is there. `gnb_sample` is the beacon's time."""
        tracker, margin, frame_samples = self._tracker, self._margin, self.frame_samples(exchange)
        span, locked = frame_samples + 2 * margin, tracker.locked
        tracker.expect()
        expected = round(tracker.own_time(gnb_sample))
        if locked:
            capture = self.receive(expected - margin, span)
            at = self._find(capture, 0, self.beacon_samples + 2 * margin)
            if at is None:  # a fade or a fault, and no reason to doubt the clock: a search would only hold up the cell
                return capture, None
            if abs(at - margin) < crystal.MARGIN:
                tracker.anchor(gnb_sample, capture.start_sample + at)
                return capture, at
        if exchange.starting:  # the frame has been sent by now, so it lies toward the end of what the radio has heard
            end = self.radio.now() + margin
            first = max(self._idle_since - margin, end - self.timed.MEMORY_SAMPLES // 2)
        else:  # all beacons are alike, so it looks no further than the last one can be away
            first, end = (
                expected - self.trial.frame.slot_samples // 2,
                expected + span + self.trial.frame.slot_samples // 2,
            )
        capture = self.receive(first, end - first)
        for skip in reversed(range(0, end - first, _SEARCHED)):
            if (at := self._find(replace(capture, faults=()), skip, _SEARCHED + self.beacon_samples)) is not None:
                tracker.anchor(gnb_sample, first + at)
                return self.receive(first + int(at) - margin, span), margin + at % 1
        return capture, None

    def _find(self, capture: Capture, skip: int, count: int) -> float | None:
        if capture.faults:
            return None
        part = self.corrected(replace(capture, samples=capture.samples[skip : skip + count]))
        if (seen := self._tracker.look(part.samples.astype(np.complex128))) is None:
            return None
        self._tracker.take(seen)
        return skip + seen.start_sample

    def _snr(self, cleaned: Capture, at: float | None, turn: str) -> float:
        """Of its own band in the downlink; without a beacon, in the loudest stretch."""
        count = self.trial.downlink_samples(turn)
        first = _loudest(cleaned, count) if at is None else int(at) + self.beacon_samples
        return self.snr(cleaned, first, min(count, 2048), self._config, self._tracker.cfo_hz)

    def _why_no_beacon(self, raw: Capture, exchange: Exchange) -> str:
        self._searches += 1
        if self._far_offset_hz is None and self._searches % _FAR_SEARCH_EVERY == 0:
            count = self.frame_samples(exchange)
            part = self.corrected(raw).samples[max(_loudest(raw, count) - count, 0) :][: 3 * count]
            self._far_offset_hz = self._tracker.far_offset_hz(part.astype(np.complex128))
        if (offset_hz := self._far_offset_hz) is None:
            return f"hears no beacon (peak {peak_dbfs(raw):.0f} dBFS at a gain of {self.gain.gain_db:g} dB)"
        return (
            f"finds the beacon {abs(offset_hz) / 1e3:.0f} kHz {'above' if offset_hz > 0 else 'below'} its own carrier "
            f"({1e6 * abs(offset_hz) / self.trial.frequency_hz:.0f} ppm), and the carriers must be within "
            f"{WIDEST_OFFSET_HZ / 1e3:g} kHz: lower carrier.frequency_hz, share a reference, or correct the crystal"
        )
