"""The gNB as a slot processor, the same on any radio, in any schedule, and in a replay.

For each exchange: `receive` the uplinks, `take` any control messages, make the `downlink`, and say when it was `sent`.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from calibration.reciprocity import Reciprocity
from calibration.values import pack, unpack
from radios.interface import Capture, Samples
from testbed import schemes
from testbed.blobs import to_blob
from testbed.cell import GNB, UeConfig
from testbed.mac.adaptation import Adaptation, Feedback, effective_sinrs_db
from testbed.mac.control import Assignment, Dci, Truth, Uci, UplinkFeedback, UplinkSent
from testbed.nodes import decoder, detection, downlink_slot, traces
from testbed.nodes.bearers import Bearers
from testbed.nodes.channel_knowledge import Knowledge
from testbed.nodes.downlink_slot import DownlinkSlot
from testbed.nodes.notes import Cut, Notes
from testbed.nodes.reports import LEAST_SINR_DB, STALE, BurstQuality, GnbReport, Measurement, Shaping
from testbed.phy import transport
from testbed.phy.channel import impulse_response
from testbed.phy.spectrum import spectrum_db
from testbed.schemes.interface import Job
from testbed.trial import STARTING_TURN, Exchange, Trial
from testbed.windowing.ramps import transmit_ramps
from testbed.windowing.transmit import Downlink


class _Turn:
    """What the gNB keeps for one turn, so that no scheme learns from another's bursts."""

    def __init__(self, trial: Trial, turn: str, channels: dict[str, Knowledge] | None, bearers: Bearers) -> None:
        self.transmitter = schemes.transmit_scheme(turn)
        self.loops = {ue.name: Adaptation(ue.mcs_table, ue.bler_target) for ue in trial.ues if ue.adapts}
        self.uplink_loops = {ue.name: Adaptation(ue.mcs_table, ue.bler_target) for ue in trial.ues if trial.carries_ip}
        scheme = f"none/{trial.uplink_receiver}"
        self.decoders = {
            ue.name: decoder.Decoder(scheme, trial.uplink(ue), bearers.receiving.get((turn, ue.name)))
            for ue in trial.ues
        }
        self.channels = channels or {ue.name: Knowledge(trial, ue) for ue in trial.ues}


class Gnb:
    """Times are samples on its own clock, and samples have a full scale of 1."""

    def __init__(self, trial: Trial) -> None:
        self.trial = trial
        self.maps: dict[str, Reciprocity] = {}  # without one, a UE's downlink and noise are taken to be the gNB's
        self.drive = 1.0  # its radio's back-off, which a UE has seen and a genie has not
        self.slots: list[DownlinkSlot] = []  # of the last downlink
        self.bearers = Bearers(trial, GNB)
        self._announced: dict[str, Assignment] = {}  # the uplinks that are to be received next
        self._flukes = {ue.name: detection.FlukeFilter() for ue in trial.ues}
        # Where time runs on through the turns, every uplink is news of the same channel.
        shared = {ue.name: Knowledge(trial, ue) for ue in trial.ues}
        runs_on = trial.csi == "uplink" and trial.schedule.radios != "ideal"
        self._turns = {
            turn: _Turn(trial, turn, shared if runs_on and not trial.is_genie(turn) else None, self.bearers)
            for turn in (*trial.turns, STARTING_TURN)
        }
        self._measured = False
        self._last_slots: deque[tuple[int, int]] = deque(maxlen=256)  # an exchange, and its last slot's channel time

    def receive(self, exchange: Exchange, raw: Capture, notes: Notes) -> GnbReport:
        """Decode the uplinks in `notes.cuts`, each in an FFT window of its own, and keep their channels."""
        capture = notes.cleaning(raw) if notes.cleaning else raw
        cuts = {} if raw.faults else notes.cuts
        if not (self._measured or exchange.starting):
            notes, self._measured = replace(notes, first=True), True
        if self._announced:
            notes, self._announced = replace(notes, uplinks=self._announced), {}
        heard = {name: self._receive(exchange, name, capture, notes) for name in cuts}
        uplinks = {name: each for name, each in heard.items() if each}
        stale = tuple(name for name in heard if name not in uplinks)
        return GnbReport(
            exchange=exchange.number,
            uplinks=uplinks,
            stale_uplinks=stale if uplinks else (),
            receive_faults=(STALE,) if stale and not uplinks else raw.faults,
            traces=traces.heard(self.trial, exchange, raw, notes),
            packets={} if exchange.starting else self.bearers.packets(),  # starting reports are not logged
        )

    def _receive(self, exchange: Exchange, name: str, capture: Capture, notes: Notes) -> Measurement | None:
        """None if the uplink is an old one."""
        trial, turn, slot = self.trial, self._turns[exchange.turn], exchange.slots[0]
        ue, cut, told = trial.ue(name), notes.cuts[name], notes.uplinks.get(name, Assignment())
        link, first = trial.adapted_uplink(ue, told.mcs), capture.start_sample + cut.skip
        samples = capture.samples[cut.skip :][: cut.count].astype(np.complex128) / math.sqrt(notes.noise_power)
        if name in self.maps:
            samples = self.maps[name].apply(samples, trial.sample_rate_hz)
        granted = None if cut.due_sample is None else cut.due_sample - ue.uplink_offset_samples
        heard = decoder.hear(trial, link, trial.air_slot(slot, granted), samples, cut.guard)
        if notes.wary and not notes.untaught and detection.is_of_another_slot(trial, heard, cut.guard):
            return None
        fluke = notes.wary and self._flukes[name].is_fluke(heard, over_noise=name not in self.maps)
        absent = fluke or (notes.wary and heard.channel.sinr_db <= LEAST_SINR_DB)
        teaches = not notes.untaught and not absent
        sent = told.harq or transport.build(link, slot, trial.payload_key(ue, uplink=True), heard.slot)
        decoded = turn.decoders[name].decode(heard, sent, teaches)
        if teaches and trial.csi == "uplink" and not trial.is_genie(exchange.turn):
            # The UE times its window by the same rule on the same channel, which places this response in it.
            repeated = trial.repeated_samples(exchange)
            turn.channels[name].sound(
                impulse_response.fit(link, heard.slot, decoded.grid, decoded.channel),
                first + heard.start_sample - repeated,
                None if cut.due_sample is None else cut.due_sample - repeated,
            )
        late = None if cut.due_sample is None else first - cut.due_sample + decoder.first_path(heard)
        window_mean = float(decoded.rx_windows.mean())
        measured = Measurement(decoded.score, late, decoded.channel.sinr_db, window_mean, fluke=fluke)
        if not told.harq:
            return measured
        if (loop := turn.uplink_loops.get(name)) and teaches:
            loop.update(Feedback(effective_sinrs_db(decoded.reception.snr), decoded.first_tries))
        return replace(measured, mcs=told.mcs, feedback=UplinkFeedback(decoded.acks, loop.index if loop else None))

    def take(self, sender: str, message: UplinkSent | Uci | Truth) -> None:
        """Take word of the next uplink, a UE's feedback on an earlier downlink, or a genie's channels for the next."""
        if isinstance(message, UplinkSent):
            if message.assignment and not message.faults:
                self._announced[sender] = message.assignment
            return
        exchange = self.trial.exchange(message.exchange)
        turn = self._turns[exchange.turn]
        if isinstance(message, Truth):
            for name, taps in message.channels.items():
                turn.channels[name].adopt(replace(taps, values=pack(self.drive * unpack(taps.values))), 0)
            return
        if message.acks:
            self.bearers.sending[exchange.turn, sender].acknowledge(message.acks)
        for feedback in message.feedback:
            turn.loops[sender].update(feedback)
        start = dict(self._last_slots).get(exchange.number) if message.taps else None
        if message.taps and start is not None and not self.trial.is_genie(exchange.turn):
            link = self.trial.downlink(self.trial.ue(sender))
            turn.channels[sender].adopt(message.taps, start + int(link.layout.symbol_starts[link.dmrs_symbols[-1]]))

    def downlink(self, exchange: Exchange, aimed_sample: int = 0) -> Samples:
        """The burst of all slots for all UEs, with `trial.overhang` samples before and after it.

        Channels are predicted, and a standard cell's slots are numbered, for a downlink that starts at `aimed_sample`.
        """
        trial, stride = self.trial, self.trial.stride_samples
        aimed_sample -= trial.repeated_samples(exchange)
        self.bearers.port.admit()
        self.slots = [
            self._slot(exchange.turn, slot, aimed_sample + n * stride) for n, slot in enumerate(exchange.slots)
        ]
        if len(self.slots) == 1:
            return self.slots[0].samples
        burst = np.zeros(trial.span_samples(exchange) + 2 * trial.overhang(exchange.turn), np.complex64)
        for n, each in enumerate(self.slots):
            burst[n * stride :][: len(each.samples)] += each.samples
        return burst

    def _slot(self, name: str, slot: int, aimed_sample: int) -> DownlinkSlot:
        trial, turn = self.trial, self._turns[name]
        chosen = [turn.loops[ue.name].index if ue.adapts else None for ue in trial.ues]
        links, downlinks = [trial.downlink(ue, name, mcs) for ue, mcs in zip(trial.ues, chosen, strict=True)], []
        air_slot, infos = trial.air_slot(slot, aimed_sample), []
        for ue, link in zip(trial.ues, links, strict=True):
            info, grid = self.bearers.build(name, ue, link, slot, air_slot)
            infos.append(info)
            grid = math.sqrt(ue.power) * grid
            channel = turn.channels[ue.name].in_downlink(aimed_sample)
            downlinks.append(Downlink(link.layout, grid, transmit_ramps(link.layout, trial.ramp), channel, ue.power))
        receiver = name.partition("/")[2]
        job = Job(
            downlinks,
            links,
            trial.ramp,
            trial.fixed_transmit,
            (trial.seed, slot),
            receiver,
            trial.fixed_receive,
            trial.receiver_margins,
            trial.nr_channel.bandwidth_hz,
        )
        shares = turn.transmitter(job)
        return DownlinkSlot(job, shares, chosen, infos, downlink_slot.combined(trial, name, shares), aimed_sample)

    def sent(self, report: GnbReport, start_sample: int) -> GnbReport:
        """The report of the uplinks, with how the last `downlink` was made, now that it starts at this time."""
        trial, exchange = self.trial, self.trial.exchange(report.exchange)
        start, shapings = start_sample - trial.repeated_samples(exchange), []
        for n, (slot, made) in enumerate(zip(exchange.slots, self.slots, strict=True)):
            quality = downlink_slot.quality(trial, exchange.turn, made)
            at = start + n * trial.stride_samples
            shapings.append({ue.name: self._shaping(exchange.turn, slot, made, ue, at, quality) for ue in trial.ues})
        self._last_slots.append((exchange.number, at))
        return replace(report, downlinks=tuple(shapings), start_sample=start_sample)

    def _shaping(
        self, turn: str, slot: int, made: DownlinkSlot, ue: UeConfig, start: int, quality: BurstQuality
    ) -> Shaping:
        trial, index = self.trial, self.trial.ues.index(ue)
        share, known, age_s, predicted = made.shares[index], self._turns[turn].channels[ue.name], None, None
        if known.sounded_sample is not None:
            age_s = 0.0 if trial.is_genie(turn) else (start - known.sounded_sample) / trial.sample_rate_hz
            predicted = known.checked(made.aimed_sample)
        pictured, told = trial.pictured(slot), schemes.transmitter(turn).tells_windows
        rx_windows = to_blob(share.rx_windows, "<u2") if share.rx_windows is not None and (pictured or told) else None
        air_slot = trial.air_slot(slot, made.aimed_sample) if trial.common_grid else None
        spectrum = spectrum_db(downlink_slot.filtered(trial, share.samples), trial.sample_rate_hz) if pictured else None
        return Shaping(
            float(share.tx_windows.mean()),
            age_s,
            predicted,
            Assignment(made.mcs[index], rx_windows if told else None, air_slot, made.harq[index]),
            to_blob(share.tx_windows, "<u2") if pictured else None,
            rx_windows if pictured else None,
            None if spectrum is None else to_blob(spectrum, "<f2"),
            quality,
            known.prediction,
            downlink_slot.tx_errors(trial, turn, made, index) if trial.probed(slot) else None,
        )


def dci(report: GnbReport, ue: str, sample: int | None = None, granted_until: int = 0) -> Dci:
    """What to tell a UE of an exchange whose downlink starts at `sample`. Of a spoilt burst it is told nothing."""
    uplink = report.uplinks.get(ue, Measurement())
    assignments = () if report.transmit_faults else tuple(slot[ue].assignment for slot in report.downlinks)
    late = uplink.delay_samples if uplink.detected else None
    return Dci(report.exchange, assignments, sample, late, granted_until, uplink.feedback)


def warm_up(trial: Trial) -> None:
    """Compile and fill caches, so that the first exchange is as quick as the rest."""
    gnb, count = Gnb(trial), trial.frame.slot_samples
    noise = Capture(decoder.static(count).astype(np.complex64), 0)
    for number, turn in enumerate(trial.turns):
        exchange = Exchange(number, turn, range(1))
        gnb.receive(exchange, noise, Notes(1e-3, cuts={ue.name: Cut(0, count, 0, 0) for ue in trial.ues}))
        gnb.downlink(exchange)
