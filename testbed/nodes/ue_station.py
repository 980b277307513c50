"""A UE on a radio with a clock of its own, in either schedule."""

import math
from dataclasses import replace

import numpy as np

from radios.interface import Capture, Device
from testbed.cell import Cell
from testbed.nodes import commands, intake, traces
from testbed.nodes.commands import Command, Outcome
from testbed.nodes.gain import peak_dbfs
from testbed.nodes.station import Station
from testbed.nodes.tracking import MARGIN, Tracker
from testbed.nodes.ue import ADVANCE_TOLERANCE_S, Ue

NO_BEACON = "no beacon"
_RINGING = 16  # samples kept on either side of a burst that is moved by a fraction of one


class UeStation(Station):
    def __init__(self, cell: Cell, name: str, radio: Device, phased: bool, rx_gain_db: float | None) -> None:
        super().__init__(cell, radio, phased, rx_gain_db)
        self._config = cell.ue(name)
        self._ue = Ue(cell, name)
        self._tracker = Tracker(cell)
        self._advance_samples = 0.0
        self._margin = 2 * MARGIN + 2 * cell.downlink(self._config).prefix
        self._measured = False
        self._idle_since = 0  # the next beacon comes after this, and our own uplink before it

    def obey(self, command: Command) -> Outcome:
        match command:
            case commands.SendUplink():
                outcome = self._send_uplink(command)
                self._idle_since = self.radio.now()
                return outcome
            case commands.HearDownlink():
                return self._hear_downlink(command)
        return super().obey(command)

    def send_time(self, gnb_sample: int | None) -> tuple[int, float]:
        assert gnb_sample is not None
        return gnb_sample, self._tracker.own_time(gnb_sample) - self._advance_samples

    def hear_time(self, gnb_sample: int) -> float:
        return self._tracker.own_time(gnb_sample)

    def _send_uplink(self, command: commands.SendUplink) -> Outcome:
        if not self._tracker.locked:
            return Outcome(faults=(NO_BEACON,))
        samples = np.float32(self.corrections.drive) * self._ue.uplink(command.slot)
        if command.sample is None:
            # Back to back, so that the UEs overlap at the gNB wherever their loops happen to start.
            return self.loop(self._tracker.precorrect(samples, 0.0, len(samples)))
        _, time = self.send_time(command.sample + self._config.uplink_offset_samples)
        start = math.floor(time) - _RINGING
        return self.burst(self._tracker.precorrect(samples, time - start, len(samples) + 2 * _RINGING), start)

    def _listen(self, gnb_sample: int | None, frame_samples: int) -> tuple[Capture, float | None]:
        """A capture, and the beacon's place in it if a whole frame is there."""
        margin, span = self._margin, frame_samples + 2 * self._margin
        if not self.timed or gnb_sample is None:
            capture = self.radio.capture(span + frame_samples + len(self.beacon))
            return capture, self._find(capture, margin, frame_samples + len(self.beacon))

        if self._tracker.locked:
            capture = self.timed.receive(round(self._tracker.own_time(gnb_sample)) - margin, span)
            at = self._find(capture, 0, len(self.beacon) + 2 * margin)
            if at is not None and abs(at - margin) < MARGIN:
                self._tracker.anchor(gnb_sample, capture.start_sample + at)
            if capture.faults or (at is not None and abs(at - margin) < MARGIN):
                return capture, at
        # The frame has been sent by now, so it lies in what the radio has heard since the uplink.
        end = self.radio.now() + margin
        first = max(self._idle_since - margin, end - self.timed.MEMORY_SAMPLES // 2)
        capture = self.timed.receive(first, end - first)
        if (at := self._find(replace(capture, faults=()), 0, end - first)) is None:
            return capture, None
        self._tracker.anchor(gnb_sample, first + at)
        return self.timed.receive(first + int(at) - margin, span), margin + at % 1

    def _find(self, capture: Capture, skip: int, count: int) -> float | None:
        if capture.faults:
            return None
        part = self.corrected(replace(capture, samples=capture.samples[skip : skip + count]))
        at = self._tracker.find(part.samples.astype(np.complex128))
        return None if at is None else skip + at

    def _hear_downlink(self, command: commands.HearDownlink) -> Outcome:
        late = command.uplink_late_samples or 0.0
        if abs(late) > ADVANCE_TOLERANCE_S * self.cell.sample_rate_hz:
            self._advance_samples += late
        raw, at = self._listen(command.sample, self.frame_samples(command.turn))
        unready = self.gain.step(raw) if command.starting else None
        if at is None or raw.faults:
            problem = (
                f"hears no beacon (peak {peak_dbfs(raw):.0f} dBFS at a gain of {self.gain.gain_db:g} dB): check the "
                "cables or antennas, raise the gNB's tx_gain_db, and see that the carriers are within 200 kHz"
            )
            return Outcome(
                faults=raw.faults or (NO_BEACON,),
                unready=unready or (None if raw.faults else problem),
                traces=traces.heard(self.cell, command.slot, raw, None),
            )

        notes = intake.Notes(
            self.noise_power,
            self.corrected,
            assignment=command.assignment,
            due_sample=len(self.beacon),
            beacon_sample=at,
            cfo_hz=self._tracker.cfo_hz,
            first=not self._measured,
        )
        self._measured = not command.starting
        heard, view = intake.downlink(self._ue, command.slot, command.turn, raw, notes)
        traced = traces.heard(self.cell, command.slot, raw, notes)
        return Outcome(measurements=heard, view=view, cfo_hz=notes.cfo_hz, unready=unready, traces=traced)
