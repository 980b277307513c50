"""The timed schedule on a running clock. The host's time is played here, so that what it costs is known exactly."""

from itertools import takewhile

import numpy as np
import pytest

from radios.emulator.own_clocks.transceiver import Transceiver
from testbed.mac.channel import Waiting
from testbed.runtime.calibrating import start_cell
from testbed.runtime.inprocess import InProcess
from testbed.runtime.ledger import Ledger
from testbed.schedules import stations
from testbed.schedules.signalling import Stretch
from tests.support import raw_ber
from tests.testbed.schedules.test_tracking import Plain, trial

SLOT_S = 0.5e-3


class Hosts(InProcess):
    """Each node has a host of its own. A UE acts on a message as it is sent, unless it is still busy."""

    def run(self, first, end, ues):
        if first < 0:
            yield from super().run(first, end, ues)
            return
        radios, channels, reports = self.emulator.medium.radios, self._channels, []
        gnb, *others = (stations.run(self.stations[n], channels[n], Stretch(first, end, set(ues))) for n in radios)
        flush = channels["gnb"].flush

        def wake():
            flush()
            self.emulator.answer(channels["emulator"])
            for name, events in zip(ues, others, strict=True):
                radios[name].time_s = max(radios[name].time_s, radios["gnb"].time_s)
                reports.extend(takewhile(lambda event: not isinstance(event, Waiting), events))

        channels["gnb"].flush = wake
        yield from list(gnb) + reports


@pytest.fixture
def run(monkeypatch):
    """The gNB and `slow` take the seconds that a function of the slot gives."""
    free = []
    monkeypatch.setattr(Transceiver, "_reach", lambda radio, s: setattr(radio, "time_s", max(radio.time_s, s)))
    monkeypatch.setattr(
        Transceiver,
        "playhead_s",
        property(lambda r: max(each.time_s for each in ([r] if free else r.air.radios.values()))),
    )

    def run(slots, gnb_s=lambda _: 0, ue_s=lambda _: 0, **keys):
        resolved = trial(slots=slots, emulator__clock="running", **keys)
        hosts = Hosts(resolved, open_device=Plain)
        free.append(start_cell(resolved, hosts, None))

        def charge(name, node, method, cost_s):
            def charged(exchange, *more, work=getattr(node, method)):  # noqa: B008
                hosts.emulator.medium.radios[name].time_s += cost_s(exchange.slots[0])
                return work(exchange, *more)

            setattr(node, method, charged)

        charge("gnb", hosts.stations["gnb"].gnb, "downlink", gnb_s)
        charge("slow", hosts.stations["slow"].ue, "receive", ue_s)
        ledger = Ledger(resolved.trial())
        rows = [each for report in hosts.run(0, slots, ["slow", "fast"]) for each in ledger.add(report)]
        return [each.downlink[0] for each in rows], [row for each in rows for row in each.uplink]

    return run


def test_the_period_follows_the_host_up_and_down_again(run):
    downlink, uplink = run(130, gnb_s=lambda slot: 8e-3 if 20 <= slot < 60 else 2e-3)
    gaps_s = np.diff([row.start_s for row in downlink if row.start_s])
    assert 8e-3 <= np.median(gaps_s[40:55]) < 12e-3
    assert 2e-3 <= np.median(gaps_s[-15:]) < 4e-3
    assert sum(row.missed for row in downlink) <= 4 and raw_ber(downlink) == raw_ber(uplink) == 0
    assert max(row.csi_age_s for row in downlink[-15:]) < 8e-3


def test_a_fixed_period_is_kept_and_what_does_not_fit_is_skipped_and_named(run):
    downlink, uplink = run(30, gnb_s=lambda slot: 30e-3 if slot == 10 else 1e-3, schedule__period_slots=8)
    faults = [row.fault for row in downlink]
    assert set(faults) == {None, "gnb: behind"} and not any(faults[:11] + faults[20:])
    sounded_s = np.array([row.start_s - row.csi_age_s for row in downlink if not row.fault])
    assert np.allclose(np.diff(sounded_s)[:9], 8 * SLOT_S, atol=2e-6)
    assert np.allclose((np.diff(sounded_s) + 1e-5) % (8 * SLOT_S), 1e-5, atol=2e-6)  # it keeps its grid across the gap
    assert raw_ber(downlink) == raw_ber(uplink) == 0


def test_each_drop_begins_with_its_own_uplink_and_downlink_though_exchanges_overlap(run):
    channel = {"model": "TDL-A", "delay_spread_ns": 100, "snr_db": 40}
    keys = {"ue__slow__channel": channel, "emulator__drop_slots": 3, "schedule__period_slots": 4}
    downlink, _ = run(15, gnb_s=lambda _: 1.5e-3, **keys)
    assert np.median([row.csi_age_s for row in downlink]) > 4 * SLOT_S
    assert max(row.csi_error_energy / row.csi_energy for row in downlink) < 0.05
    assert np.ptp([row.sinr_db for row in downlink]) > 1


def test_a_ue_that_stops_for_100_ms_misses_only_its_own_slots_of_that_time_and_the_period_recovers(run):
    downlink, uplink = run(130, gnb_s=lambda _: 2e-3, ue_s=lambda slot: 0.1 if slot == 30 else 3e-3)
    starts_s = np.array([row.start_s for row in downlink])
    assert {row.fault for row in downlink + uplink} == {None, "slow: behind"}
    for rows in (downlink, uplink[0::2]):
        assert all(0 < starts_s[n] - starts_s[30] < 0.12 for n, row in enumerate(rows) if row.fault)
    assert 3e-3 <= np.median(np.diff(starts_s)[-10:]) <= 4e-3  # decoding overlaps the gNB's work, or it would be 5
    assert raw_ber(downlink) == raw_ber(uplink) == 0
