"""The gNB on a radio with a clock of its own, in either schedule. Its clock is the cell's."""

from dataclasses import replace

import numpy as np

from calibration.values import pack, unpack
from radios.interface import Device
from testbed.cell import Cell, UeConfig
from testbed.nodes import commands, intake, traces
from testbed.nodes.commands import Command, Outcome
from testbed.nodes.gain import peak_dbfs
from testbed.nodes.gnb import Gnb
from testbed.nodes.reports import ABSENT
from testbed.nodes.station import Station

_RANGING_S = 60e-6  # twice the distance, and the delays inside both radios
_GRANT_LEADS = 10  # a grant must also cross the control link
_LEAD_LIMITS_S = 1e-3, 0.1


class GnbStation(Station):
    def __init__(self, cell: Cell, radio: Device, phased: bool, rx_gain_db: float | None) -> None:
        super().__init__(cell, radio, phased, rx_gain_db)
        self._gnb = Gnb(cell)
        self._last_downlink = 0
        self._ranged: set[str] = set()  # whose last uplink came on time
        self._ever_ranged: set[str] = set()
        self._downlink_lead_s = self.timed.least_lead_s if self.timed else 0.0
        self._uplink_lead_s = _GRANT_LEADS * self._downlink_lead_s + 3 * _RANGING_S

    def obey(self, command: Command) -> Outcome:
        match command:
            case commands.Grant():
                return Outcome(sample=self._next(self.cell.frame.uplink_start_sample, self._uplink_lead_s))
            case commands.HearUplink():
                return self._hear_uplink(command)
            case commands.SendDownlink():
                return self._send_downlink(command)
            case commands.Adopt():
                drive = self.corrections.drive  # a UE has seen the back-off, and a genie has not
                truths = {
                    name: replace(each, values=pack(drive * unpack(each.values)))
                    for name, each in command.truths.items()
                }
                self._gnb.adopt(command.fed_back, truths, self._last_downlink)
                return Outcome()
            case commands.Correct():
                self._gnb.maps = command.maps
        return super().obey(command)

    def send_time(self, gnb_sample: int | None) -> tuple[int, float]:
        start = self._next(0, self._uplink_lead_s)
        return start, start

    def hear_time(self, gnb_sample: int) -> float:
        return gnb_sample

    def _next(self, place: int, lead_s: float) -> int:
        """The first time at this place in a slot that is far enough ahead."""
        earliest = self.radio.now() + round(lead_s * self.cell.sample_rate_hz)
        return earliest + (place - earliest) % self.cell.frame.slot_samples

    def _window(self, ue: UeConfig, granted: int | None) -> tuple[int, int, int]:
        """Where a UE's uplink must lie: the start, the count, and samples at each end that it cannot start in."""
        layout = self.cell.uplink(ue).layout
        guard = 2 * min(layout.prefixes)
        if granted is None:  # it loops, so twice its length holds one whole burst
            return 0, 2 * layout.samples + 2 * guard, guard
        reach = guard // 2 if ue.name in self._ranged else round(_RANGING_S * self.cell.sample_rate_hz)
        return granted + ue.uplink_offset_samples - reach - guard, layout.samples + 2 * (reach + guard), guard

    def _hear_uplink(self, command: commands.HearUplink) -> Outcome:
        if any("late" in faults for faults in command.unsent.values()):
            self._uplink_lead_s = _longer(self._uplink_lead_s)
        self._ranged -= {name for name, faults in command.unsent.items() if ABSENT in faults}  # it forgets its advance
        windows = {ue: self._window(ue, command.sample) for ue in self.cell.ues if ue.name not in command.unsent}
        if not windows:
            return Outcome()
        first = min(start for start, _, _ in windows.values())
        total = max(start + count for start, count, _ in windows.values()) - first
        raw = self.timed.receive(first, total) if self.timed else self.radio.capture(total)
        cuts = {
            ue.name: intake.Cut(
                start - first,
                count,
                guard,
                None if command.sample is None else command.sample + ue.uplink_offset_samples,
            )
            for ue, (start, count, guard) in windows.items()
        }
        notes = intake.Notes(self.noise_power, self.corrected, cuts)
        heard = intake.uplinks(self._gnb, command.slot, raw, notes)
        for name, measurement in heard.items():
            self._ranged.discard(name)
            if measurement.detected and abs(measurement.delay_samples or 0) < cuts[name].guard / 4:
                self._ranged.add(name)
        self._ever_ranged |= self._ranged
        unready = self.gain.step(raw) if command.starting else None
        if not unready and (unheard := [name for name in heard if name not in self._ever_ranged]):
            unready = (
                f"hears no uplink from {', '.join(unheard)} (peak {peak_dbfs(raw):.0f} dBFS at a gain of "
                f"{self.gain.gain_db:g} dB): check the UE's transmit cable, or raise its tx_gain_db"
            )
        traced = traces.heard(self.cell, command.slot, raw, notes)
        return Outcome(measurements=heard, faults=raw.faults, unready=unready, traces=traced)

    def _send_downlink(self, command: commands.SendDownlink) -> Outcome:
        self._gnb.acknowledge(command.turn, command.feedback)
        expected = (
            self._next(-len(self.beacon), self._downlink_lead_s) + len(self.beacon) if self.cell.prediction else 0
        )
        samples, shares = self._gnb.downlink(command.slot, command.turn, expected)
        frame = np.pad(self.beacon, (0, self.frame_samples(command.turn) - len(self.beacon)))
        # Any overhang falls in the beacon's last symbol, which is silent.
        frame[len(self.beacon) - self.cell.overhang(command.turn) :][: len(samples)] += samples
        frame *= self.corrections.drive
        start = None
        if self.timed:
            start = self._next(-len(self.beacon), self._downlink_lead_s)  # the downlink itself starts a slot
            sent = self.burst(frame, start)
            if "late" in sent.faults:
                self._downlink_lead_s = _longer(self._downlink_lead_s)
        else:
            sent = self.loop(frame)
        self._last_downlink = self.radio.now() if start is None else start + len(self.beacon)
        return Outcome(
            sample=start,
            faults=sent.faults,
            traces=sent.traces,
            shapings=self._gnb.shapings(command.slot, command.turn, shares, self._last_downlink),
        )


def _longer(lead_s: float) -> float:
    """Each lead starts short and doubles whenever the host has not kept up."""
    return min(max(2 * lead_s, _LEAD_LIMITS_S[0]), _LEAD_LIMITS_S[1])
