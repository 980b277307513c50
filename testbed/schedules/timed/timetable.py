"""When uplinks and downlinks go on air, on radios with clocks of their own. Times are samples on the gNB's clock.

An uplink ends a slot, and a downlink starts one, right after its beacon. Uplinks are granted ahead, a period apart.
Each downlink takes the first slot that is free once it has been made, since a UE can look back into its stream.
"""

import math
from collections import deque
from collections.abc import Iterator, Mapping

from radios.interface import TimedDevice
from testbed.cell import GNB
from testbed.mac.control import Uci, UplinkSent
from testbed.schedules.silence import quiet_span
from testbed.schedules.timed.leads import Lead
from testbed.schedules.timed.pace import Period, Stopwatch
from testbed.trial import Exchange, Trial

RANGING_S = 60e-6  # twice the distance, and the delays inside both radios
_FIRST_LEADS = 4, 20  # of a downlink and of a grant, in the radio's least leads, until the host has been timed
_FIRST_PERIOD_S = 0.01  # for each downlink slot
_SWITCH_S = 30e-6
_GRANTED = 3, 16  # the least and the most uplinks that are granted and not yet heard, at the free pace
_STALL_PERIODS = 5  # a UE that took longer to act on a grant was stopped, and no lead would have helped
_BEHIND_PERIODS, _BEHIND_S = 3, 0.01  # an uplink that has waited for longer than both is too old to use


class Timetable:
    """`begin` each stretch. For each exchange it gives the times, and learns how the hosts kept them."""

    def __init__(self, trial: Trial, radio: TimedDevice, beacon_samples: int) -> None:
        self._trial, self._radio, self._rate_hz = trial, radio, trial.sample_rate_hz
        self._slot, self._beacon = trial.frame.slot_samples, beacon_samples
        self._clearance = self._samples(trial.schedule.lead_in_s + _SWITCH_S)
        self._uplink_samples = self._slot - trial.frame.uplink_start_sample
        self._downlink_lead = Lead(radio.least_lead_s, _FIRST_LEADS[0] * radio.least_lead_s)
        self._uplink_lead = Lead(radio.least_lead_s + 3 * RANGING_S, _FIRST_LEADS[1] * radio.least_lead_s)
        self._uplinks: deque[int] = deque(maxlen=_GRANTED[1] + 1)  # the latest that were granted
        self._ahead_s: dict[int, float] = {}  # of each grant when it was made, by exchange
        self._busy_until = 0  # the end of the last downlink
        self._chosen_at = 0

    def _samples(self, seconds: float) -> int:
        return round(seconds * self._rate_hz)

    def _placed(self, earliest: int, place: int) -> int:
        return earliest + (place - earliest) % self._slot

    def begin(self, stopwatch: Stopwatch | None) -> None:
        """A stretch of exchanges begins. It is at the free pace if the gNB's load is timed."""
        self._stopwatch, self._free = stopwatch, stopwatch is not None
        self._period = Period(_FIRST_PERIOD_S * self._trial.schedule.slots_per_exchange)
        if self._uplinks:  # if the last stretch was abandoned, the UEs may still send what it had granted
            self._busy_until = max(self._busy_until, self._uplinks[-1] + self._uplink_samples)
        self._uplinks.clear()
        self._ahead_s.clear()

    @property
    def _period_samples(self) -> int:
        if fixed := self._trial.schedule.period_slots:
            return fixed * self._slot
        wanted = self._samples(self._period.seconds) if self._free else 0
        return max(self._trial.least_period_slots, math.ceil(wanted / self._slot - 0.25)) * self._slot

    def soon(self, place: int) -> int:
        """The first time at this place in a slot that a UE can still act on."""
        return self._placed(self._radio.now() + self._samples(self._uplink_lead.seconds), place)

    def uplinks(self, number: int, granted: int) -> Iterator[int]:
        """The times of the uplinks to grant now, from this exchange on, with so many `granted` and not yet heard."""
        now, period, lead = self._radio.now(), self._period_samples, self._samples(self._uplink_lead.seconds)
        earliest = max(now + lead, self._busy_until + self._clearance)
        start = self._placed(earliest, self._trial.frame.uplink_start_sample)
        least, most = _GRANTED if self._free else (1, 1)
        while granted < least or (granted < most and self._uplinks[-1] < now + lead + period):
            if self._uplinks and self._trial.schedule.period_slots:  # it keeps its grid, even if it must leave a gap
                start = self._uplinks[-1] + period * max(-((self._uplinks[-1] - earliest) // period), 1)
            elif self._uplinks and self._free:
                start = max(start, self._uplinks[-1] + period)
            self._uplinks.append(start)
            self._ahead_s[number] = (start - now) / self._rate_hz
            yield start
            number, granted = number + 1, granted + 1

    def slack_s(self, uplink: int) -> float | None:
        """The gNB is ready for this uplink. Returns its slack, at the free pace."""
        return self._stopwatch.slack_s(uplink + self._uplink_samples) if self._stopwatch else None

    def is_behind(self, slack_s: float | None) -> bool:
        """The uplink is so old that its exchange is better skipped."""
        most = max(_BEHIND_PERIODS * self._period_samples, self._samples(_BEHIND_S))
        return -(slack_s or 0) * self._rate_hz > min(most, TimedDevice.MEMORY_SAMPLES / 2)

    def learn(self, number: int, sent: Mapping[str, UplinkSent], feedback: Mapping[str, list[Uci]]) -> None:
        """Take in how the UEs kept up with an exchange's grant, and with earlier downlinks."""
        ahead_s = self._ahead_s.pop(number)
        if slacks_s := [each.slack_s for each in sent.values() if each.slack_s is not None]:
            most_s = _STALL_PERIODS * self._period_samples / self._rate_hz if self._free else math.inf
            self._uplink_lead.update(
                min(ahead_s - min(slacks_s), most_s), any("late" in each.faults for each in sent.values())
            )
        if feedback:
            self._period.keep([GNB, *feedback])
        for ue, messages in feedback.items():
            for each in messages:
                if each.busy_s:
                    self._period.add(ue, each.busy_s, each.slack_s)

    def downlink(self, exchange: Exchange) -> int:
        """When its first slot is to start."""
        self._chosen_at, span = self._radio.now(), self._trial.span_samples(exchange) + self._beacon // 4
        earliest = max(self._chosen_at + self._samples(self._downlink_lead.seconds), self._busy_until)
        start = self._placed(earliest + self._beacon, 0)
        for uplink in self._uplinks:
            quiet_end = sum(quiet_span(self._trial, uplink))
            if start + span + self._clearance > uplink and start - self._beacon - self._clearance < quiet_end:
                start = self._placed(quiet_end + self._clearance + self._beacon, 0)
        self._busy_until = start + span
        return start

    def queued(self) -> float:
        """That downlink has been handed to the radio. Returns the seconds since its time was chosen."""
        return (self._radio.now() - self._chosen_at) / self._rate_hz

    def settled(self, taken_s: float, late: bool) -> None:
        """Take in what `queued` gave for a downlink, and whether the radio found it late."""
        self._downlink_lead.update(taken_s, late)

    def is_over(self, sample: int) -> bool:
        """The radio has had the time to tell how a burst went that ends then."""
        return self._radio.now() > sample + self._samples(self._radio.least_lead_s)

    def done(self, slack_s: float | None, skipped: bool) -> None:
        """The gNB has done an exchange, for which it had this slack."""
        if self._stopwatch and (busy_s := self._stopwatch.lap()) and not skipped:
            self._period.add(GNB, busy_s, slack_s or 0.0)
