"""What the gNB and the UEs share when their radios have clocks and gains of their own."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from calibration import sounding
from calibration.corrections import Corrections
from calibration.crystal import Offset
from calibration.noise import band_snr, noise_power
from calibration.probe import Probe
from calibration.values import Complex, pack
from radios.interface import Burst, Capture, Device, Samples, TimedDevice
from testbed.cell import UeConfig
from testbed.nodes import traces
from testbed.nodes.notes import Cleaning
from testbed.nodes.reports import TORN, Report, Trace
from testbed.phy import foreign
from testbed.phy.foreign import Foreign
from testbed.phy.sync import beacon
from testbed.phy.sync.cell_search import WIDEST_OFFSET_HZ
from testbed.phy.sync.laps import Laps
from testbed.schedules import orders
from testbed.schedules.gain import GainSearch
from testbed.schedules.listener import Listener
from testbed.schedules.orders import Command, Outcome
from testbed.schedules.silence import Silence
from testbed.schedules.timed.pace import Pace, Stopwatch
from testbed.trial import Exchange, Trial

_DC_ROUNDS = 8  # between measurements of the DC offset in the timed schedule; a phased round takes about as long
_LEAST_LOOP_LENGTHS = 8
_LOOP_STEP_S = 6.25e-6  # between them; more than an echo's delay
_MOST_UNTAUGHT = 8  # exchanges in a row. After that, a slot with a foreign signal is better than none to learn from
_PROBE_CAPTURES = 16  # of one looped probe
_FOREIGN = "a foreign signal"  # as a probe's fault

_Report = TypeVar("_Report", bound=Report)


class Station(ABC):
    """A node on such a radio. It also obeys the controller's orders, between stretches of exchanges."""

    def __init__(self, trial: Trial, radio: Device, rx_gain_db: float | None) -> None:
        self.trial, self.radio = trial, radio
        self.phased = trial.schedule.radios == "phased"  # even if this radio has timestamps: some other has none
        self.gain = GainSearch(radio, rx_gain_db)
        self.beacon = trial.rms_amplitude * beacon.waveform(trial.cell_id, trial.sample_rate_hz)
        self.beacon_samples = len(self.beacon)
        self.corrections = Corrections()
        self.noise_power = 1e-6  # until the gain is set, and it can be measured
        self.stopwatch: Stopwatch | None = None  # at the free pace
        self._looping = False
        self.listener = Listener(radio)
        self._silence = Silence(self.listener, trial.sample_rate_hz)
        self._sightings = foreign.Sightings()
        edges_hz = [abs(edge) for ue in trial.ues for edge in ue.edges_hz]
        occupied_hz = max(*edges_hz, (beacon.LENGTH + 1) / 2 * beacon.SPACING_HZ) + WIDEST_OFFSET_HZ
        self.free_bins = foreign.free_bins(trial.sample_rate_hz, occupied_hz)
        self._hit_in_a_row = 0
        # More than a round has turns, so that no two loops of one slot are as long.
        step = 2 * round(_LOOP_STEP_S * trial.sample_rate_hz / 2)
        self.loop_paddings = range(0, step * max(len(trial.turns) + 1, _LEAST_LOOP_LENGTHS), step)

    @property
    def timed(self) -> TimedDevice:
        """The radio, in the timed schedule."""
        assert isinstance(self.radio, TimedDevice)
        return self.radio

    def frame_samples(self, exchange: Exchange) -> int:
        """The beacon, the downlink, and a symbol's silence: a looped frame too must end as a burst does.

        A loop's silence is longer by a padding, which shows the exchange that it belongs to.
        """
        padding = self.padding(exchange) if self.phased else 0
        return self.beacon_samples + self.trial.span_samples(exchange) + self.beacon_samples // 4 + padding

    def padding(self, exchange: Exchange) -> int:
        """Of its looped frame, in samples."""
        return self.loop_paddings[exchange.number % len(self.loop_paddings)]

    @abstractmethod
    def probe_time(self, gnb_sample: int | None) -> tuple[int, float]:
        """A time on the gNB's clock, and when to send a probe on this radio's for that."""

    @abstractmethod
    def hear_time(self, gnb_sample: int) -> float:
        """When, on this radio's clock, a burst that was sent for that time is due."""

    def obey(self, command: Command) -> Outcome:
        """Carry out one of the controller's orders."""
        match command:
            case orders.Hush():
                return Outcome(faults=self.hush())
            case orders.HearSilence():
                return self._hear_silence()
            case orders.Correct():
                self.corrections = command.corrections
                return Outcome()
            case orders.Detune():
                self.radio.tune_transmitter(self.trial.frequency_hz + command.shift_hz)
                return Outcome()
            case orders.SendProbe():
                return self._send_probe(command)
            case orders.HearProbe():
                return self._hear_probe(command)
        raise ValueError(f"this node cannot {command.kind}")

    def _hear_silence(self) -> Outcome:
        silence = self._silence
        silence.gather(self.gain.gain_db)
        self.noise_power = noise_power(Cleaning(pack(silence.dc), self.corrections)(silence.samples))
        if silence.spurs and silence.density is not None:  # a strong one's skirts are no wideband noise either
            self.noise_power = min(self.noise_power, float(np.median(silence.density)))
        return Outcome(rx_gain_db=self.gain.gain_db, dc=pack(silence.dc), noise_power=self.noise_power)

    def outgoing(self, samples: Complex | Samples) -> Samples:
        """With the transmitter's faults cancelled."""
        return self.corrections.outgoing(np.asarray(samples, np.complex64))

    def loop(self, frame: Samples) -> tuple[Trace, ...]:
        """Send `outgoing` samples again and again, until `hush`."""
        self.radio.start_loop(frame)
        self._looping = True
        return traces.sent(self.trial, frame, None)

    def hush(self) -> tuple[str, ...]:
        """Stop any loop, and tell what spoilt it."""
        looping, self._looping = self._looping, False
        return self.radio.stop_loop() if looping else ()

    def burst(self, samples: Samples, start_sample: int) -> tuple[Trace, ...]:
        """Queue `outgoing` samples for a time on this radio's clock."""
        self.timed.transmit(Burst(samples, start_sample))
        return traces.sent(self.trial, samples, start_sample)

    def begin(self, pace: Pace) -> None:
        """A stretch of the timed schedule begins."""
        self.stopwatch = Stopwatch(self.timed, self.trial.sample_rate_hz) if pace is Pace.FREE else None

    def receive(self, start_sample: int, count: int) -> Capture:
        """Wait for these samples. That time does not count toward the node's load."""
        if not self.stopwatch:
            return self.listener.receive(start_sample, count)
        self.stopwatch.pause()
        capture = self.listener.receive(start_sample, count)
        self.stopwatch.resume()
        return capture

    @property
    def corrected(self) -> Cleaning:
        """What is to be taken out of a capture now: the DC offset, the spurs, and the receiver's image."""
        return Cleaning(pack(self._silence.dc), self.corrections, self._silence.spurs)

    def find_foreign(self, cleaned: Capture, longest: int | None) -> Foreign:
        """In a `corrected` capture. `longest` is as for `foreign.find`."""
        if self._silence.density is None or set(cleaned.faults) - {"clipped", TORN}:
            return foreign.UNJUDGED
        if TORN in cleaned.faults:  # what it lacks may be a silence
            longest = None
        floor, clipped = self._silence.density, "clipped" in cleaned.faults
        return foreign.find(cleaned.samples, floor, self.free_bins, longest, clipped, self._sightings)

    def laps(self, cleaned: Capture, bands_hz: Iterable[tuple[float, float]], length: int) -> Laps:
        """A `corrected` capture of loops in these bands, to be compared in stretches of this length."""
        rate_hz = self.trial.sample_rate_hz
        bands = [(low_hz / rate_hz, high_hz / rate_hz) for low_hz, high_hz in bands_hz]
        rhythm = rate_hz // 4000 if self.trial.has_bearers else None  # the shortest slot; seeded payload never repeats
        return Laps(cleaned.samples, bands, self.noise_power, length, self.trial.longest_delay_samples, rhythm)

    def untaught(self, exchange: Exchange, interfered: tuple[int, ...], slots: int) -> tuple[int, ...]:
        """Those of a capture's slots that receivers are not to learn from, given the ones that were hit."""
        if not exchange.starting:
            self._hit_in_a_row = self._hit_in_a_row + 1 if len(interfered) == slots else 0
        return interfered if self._hit_in_a_row <= _MOST_UNTAUGHT else ()

    def with_evidence(self, report: _Report, found: Foreign, interfered: tuple[int, ...]) -> _Report:
        """With what else the capture held."""
        spurs_hz = tuple(each * self.trial.sample_rate_hz for each in self._silence.spurs)
        return replace(report, foreign_share=found.share, interfered=interfered, spurs_hz=spurs_hz)

    def tracks_dc(self, exchange: Exchange) -> bool:
        """In the timed schedule, the silence after this exchange's uplink is used to follow the DC offset."""
        return not exchange.starting and exchange.number % (_DC_ROUNDS * len(self.trial.turns)) == 0

    def track_dc(self, span: tuple[int, int] | None = None) -> None:
        """Measure the DC offset and the spurs again: now, or in a start and a count at which nobody sends."""
        self._silence.glance(self.gain.gain_db, span)

    def snr(self, cleaned: Capture, first: int, count: int, ue: UeConfig, cfo_hz: float = 0.0) -> float:
        """The level of a UE's band over the noise, as a ratio, in `count` `corrected` samples from `first` on."""
        low, high = ((edge_hz + cfo_hz) / self.trial.sample_rate_hz for edge_hz in ue.edges_hz)
        return band_snr(cleaned.samples[max(first, 0) :][:count], (low, high), self.noise_power)

    def _send_probe(self, command: orders.SendProbe) -> Outcome:
        if self.phased:
            self.loop(self.outgoing(np.tile(command.probe.lap, 4)))
            return Outcome()
        samples = self.outgoing(np.tile(command.probe.lap, command.probe.laps + 2))
        gnb_sample, time = self.probe_time(command.sample)
        self.burst(samples, start := math.floor(time))
        faults = self.timed.transmit_faults(start)
        return Outcome(sample=gnb_sample, faults=faults, late_samples=start - self.hear_time(gnb_sample))

    def _hear_probe(self, command: orders.HearProbe) -> Outcome:
        """A loop goes on, so it is captured again if something spoilt the capture."""
        probe, late = command.probe, 0.0
        count = (probe.laps + 2) * probe.period
        offset = Offset(self.trial.frequency_hz, command.cfo_hz, command.shift_hz)
        for _ in range(_PROBE_CAPTURES if command.sample is None else 1):
            if command.sample is None:
                capture = self.corrected(self.listener.capture(count))
            else:
                due = self.hear_time(command.sample)
                capture, late = self.corrected(self.listener.receive(math.floor(due), count)), -(due % 1)
            if not (faults := self._probe_faults(capture, probe, offset)):
                heard = sounding.analyse(capture.samples.astype(np.complex128), probe, offset)
                return Outcome(sounding=heard, late_samples=late)
        return Outcome(faults=faults)

    def _probe_faults(self, cleaned: Capture, probe: Probe, offset: Offset) -> tuple[str, ...]:
        if set(cleaned.faults) - {"clipped"}:
            return cleaned.faults
        if self.phased and not cleaned.faults:
            shift_hz, period = offset.cfo_hz + offset.shift_hz, probe.period / (1 + offset.ppm * 1e-6)
            laps = self.laps(cleaned, [(probe.low_hz + shift_hz, probe.high_hz + shift_hz)], probe.period // 2)
            if not laps.whole_between(0, (probe.laps + 1) * period) and laps.broken(period):
                return (TORN,)
        if sounding.is_overlaid(cleaned.samples.astype(np.complex128), probe, offset, self.noise_power):
            return (_FOREIGN, *cleaned.faults)
        return cleaned.faults
