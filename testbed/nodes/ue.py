"""A UE as a slot processor, the same on any radio, in any schedule, and in a replay."""

import math

import numpy as np

from calibration.values import pack
from radios.interface import Capture, Samples
from testbed.blobs import from_blob, to_blob
from testbed.mac.adaptation import Feedback, effective_sinrs_db
from testbed.mac.control import Assignment, Dci, Taps, Uci
from testbed.mac.harq import Ack
from testbed.mac.timing_advance import TimingAdvance
from testbed.nodes import crystal, decoder, detection, traces
from testbed.nodes.bearers import Bearers
from testbed.nodes.notes import Notes
from testbed.nodes.reports import STALE, Measurement, UeReport
from testbed.phy import ofdm, transport
from testbed.phy.channel import impulse_response
from testbed.phy.tx_quality import emission
from testbed.schemes.interface import Heard
from testbed.trial import Exchange, Trial

_CONSTELLATIONS = 2  # slots; they are far larger than the other snapshots


class Ue:
    """For each exchange: make the `uplink`, `take` the gNB's word on it, and `receive` the downlink."""

    def __init__(self, trial: Trial, name: str) -> None:
        self.trial, self.name, self.config = trial, name, trial.ue(name)
        self.advance = TimingAdvance(trial.sample_rate_hz)
        self.heard: Heard | None = None  # the last slot, as a plain receiver has it
        self.bearers = Bearers(trial, name)
        self.announcement: Assignment | None = None  # of the last uplink, if a bearer made it
        self._uplink_mcs: int | None = None  # as the gNB last chose it
        self._decoders = {
            each: decoder.Decoder(
                each, trial.downlink(self.config, each), self.bearers.receiving.get((trial.turn_of(each, name), name))
            )
            for each in trial.schemes
        }

    def uplink(self, exchange: Exchange, granted: int | None = None) -> Samples:
        """The uplink's symbols for this time on the gNB's clock, or for a loop. Full scale is 1."""
        trial, slot, mcs = self.trial, exchange.slots[0], None if exchange.starting else self._uplink_mcs
        link = trial.adapted_uplink(self.config, mcs)
        self.bearers.port.admit()
        info, grid = self.bearers.build(exchange.turn, self.config, link, slot, trial.air_slot(slot, granted))
        self.announcement = Assignment(mcs, harq=info) if info else None
        return (trial.amplitude * ofdm.modulate(link.layout, grid)).astype(np.complex64)

    def take(self, dci: Dci) -> None:
        """Take the gNB's feedback on an uplink."""
        if feedback := dci.uplink_feedback:
            self.bearers.sending[self.trial.exchange(dci.exchange).turn, self.name].acknowledge(feedback.acks)
            self._uplink_mcs = feedback.mcs

    def receive(self, exchange: Exchange, raw: Capture, notes: Notes) -> tuple[UeReport, Uci]:
        """Run every scheme of this turn on each slot of the capture. In another UE's turn it decodes nothing."""
        trial, downlinks, responses, taps = self.trial, [], [], None
        feedback, acks, emissions = list[Feedback](), list[Ack](), list[emission.HeardEmission | None]()
        faults: tuple[str, ...] = raw.faults
        if not raw.faults and trial.serves(exchange.turn, self.name) and not exchange.starting:
            capture, boost = notes.cleaning(raw) if notes.cleaning else raw, math.sqrt(self.config.power)
            for n, (slot, assignment) in enumerate(
                zip(exchange.slots, (notes.assignment, *notes.later_assignments), strict=False)
            ):
                part = self._cut(exchange.turn, capture, notes, n * notes.stride_samples)
                heard = self.heard = self._hear(exchange.turn, slot, part, notes.noise_power, assignment)
                teaches, guard = n not in notes.untaught, trial.overhang(exchange.turn)
                if n == 0 and notes.wary and teaches and detection.is_of_another_slot(trial, heard, guard):
                    faults = (STALE,)
                    break
                delay = part.start_sample - notes.due_sample - n * notes.stride_samples + decoder.first_path(heard)
                decoded = self._decode(exchange.turn, slot, heard, assignment, teaches)
                downlinks.append({key: self._measure(slot, each, delay, notes.cfo_hz) for key, each in decoded.items()})
                for each in decoded.values():  # where the gNB hears back, a turn has one scheme
                    acks += each.acks
                    if self.config.adapts and teaches:
                        feedback.append(Feedback(effective_sinrs_db(each.reception.snr), each.first_tries))
                emissions.append(self._emission(heard) if trial.probed(slot) and teaches else None)
                response = heard.channel.response[self.config.checked] / boost
                responses.append(response[:, [0, response.shape[1] // 2]].T.astype("<c16").tobytes())
            if trial.csi == "feedback" and teaches and not faults:
                fitted = impulse_response.fit(heard.link.bare, heard.slot, heard.grid, heard.channel)
                taps = Taps(pack(fitted.taps / boost), fitted.precursors)
        report = UeReport(
            exchange=exchange.number,
            ue=self.name,
            downlinks=tuple(downlinks),
            responses=tuple(responses),
            emissions=tuple(emissions),
            cfo_hz=notes.cfo_hz,
            receive_faults=faults,
            traces=traces.heard(trial, exchange, raw, notes),
            packets=self.bearers.packets(),
        )
        return report, Uci(exchange.number, tuple(feedback), taps, acks=tuple(acks))

    def _emission(self, heard: Heard) -> emission.HeardEmission | None:
        return emission.measure_heard(heard.capture, self.trial.measuring_bands, self.trial.sample_rate_hz)

    def _cut(self, turn: str, capture: Capture, notes: Notes, later: int) -> Capture:
        """The samples around the slot that is due `later` than the first, on the gNB's carrier and clock."""
        trial = self.trial
        if notes.beacon_sample is None or notes.cfo_hz is None:
            count = len(capture.samples) - len(notes.later_assignments) * notes.stride_samples
            return Capture(capture.samples[later:][:count], capture.start_sample + later)
        early = 2 * trial.downlink(self.config).prefix + trial.overhang(turn)
        first, count = notes.due_sample + later - early, trial.downlink_samples(turn) + 2 * early
        return crystal.straighten(trial, capture.samples, notes.cfo_hz, notes.beacon_sample, first, count)

    def _hear(self, turn: str, slot: int, part: Capture, noise_power: float, assignment: Assignment) -> Heard:
        link = self.trial.downlink(self.config, turn, assignment.mcs)
        samples = part.samples.astype(np.complex128) / math.sqrt(noise_power)
        told = None if assignment.rx_windows is None else from_blob(assignment.rx_windows).astype(np.int64)
        air_slot = slot if assignment.air_slot is None else assignment.air_slot
        return decoder.hear(self.trial, link, air_slot, samples, self.trial.overhang(turn), told)

    def _decode(
        self, turn: str, slot: int, heard: Heard, assignment: Assignment, teaches: bool
    ) -> dict[str, decoder.Decoded]:
        """By scheme."""
        key = self.trial.payload_key(self.config, uplink=False)
        sent = assignment.harq or transport.build(heard.link, slot, key, heard.slot)
        return {scheme: self._decoders[scheme].decode(heard, sent, teaches) for scheme in self.trial.schemes_of(turn)}

    def _measure(self, slot: int, decoded: decoder.Decoded, delay: float, cfo_hz: float | None) -> Measurement:
        trial = self.trial
        with_symbols = slot < min(trial.snapshots, _CONSTELLATIONS) or trial.settled(slot) or trial.shown(slot)
        return Measurement(
            decoded.score,
            delay,
            decoded.channel.sinr_db,
            float(decoded.rx_windows.mean()),
            cfo_hz,
            to_blob(decoded.rx_windows, "<u2") if trial.pictured(slot) else None,
            to_blob(decoded.reception.symbols, "<c8") if with_symbols else None,
        )


def warm_up(trial: Trial, name: str) -> None:
    """Compile and fill caches, so that the first exchange is as quick as the rest."""
    noise = Capture(decoder.static(2 * trial.frame.slot_samples).astype(np.complex64), 0)
    unwindowed = to_blob(np.zeros(trial.downlink(trial.ue(name)).layout.shape), "<u2")
    ue, notes = Ue(trial, name), Notes(1e-3, assignment=Assignment(rx_windows=unwindowed))
    for number, turn in enumerate(trial.turns):
        ue.uplink(exchange := Exchange(number, turn, range(1)))
        ue.receive(exchange, noise, notes)
