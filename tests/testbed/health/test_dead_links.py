"""The link watch on reports whose levels the test chooses, so that thousands of fades cost a second."""

import numpy as np
import pytest

from testbed.errors import RunFailed
from testbed.health.link_watch import LinkWatch
from testbed.mac.control import Assignment
from testbed.nodes.reports import GnbReport, Measurement, Shaping, UeReport
from testbed.phy.score import Score
from testbed.runtime.ledger import Ledger
from tests.support import scenario

UES = ("slow", "fast")
LINKS = [(sender, listener) for ue in UES for sender, listener in (("gnb", ue), (ue, "gnb"))]
STILL = {"model": "awgn", "snr_db": 30}
FADING = {"model": "TDL-A", "delay_spread_ns": 1, "snr_db": 30}
SHAPING = Shaping(0.0, None, None, Assignment(), None, None, None)


def measured(snr):
    good = snr > 3
    return Measurement(Score(blocks=1, block_errors=int(not good), good_bits=100 * good), 0.0, 10 * np.log10(snr + 0.1))


def reports(number, snrs, ues):
    """A beacon is found down to -6 dB."""
    uplinks = {ue: measured(snrs[ue, "gnb"]) for ue in ues}
    levels = {ue: snrs[ue, "gnb"] for ue in ues}
    gnb = GnbReport(exchange=number, uplinks=uplinks, snrs=levels, downlinks=(dict.fromkeys(ues, SHAPING),))
    by_ue = {}
    for ue in ues:
        snr = snrs["gnb", ue]
        heard = {"downlinks": ({"none/none": measured(snr)},)} if snr > 0.25 else {"receive_faults": ("no beacon",)}
        by_ue[ue] = UeReport(exchange=number, ue=ue, snrs={"gnb": snr}, **heard)
    return gnb, by_ue


def play(snrs, channel=STILL, drop_slots=1, ues=UES, usual=None):
    """`snrs` are by link, (exchange,). Returns each link's rows, and what was warned of."""
    keys = {f"ue.{ue}.channel": channel for ue in UES} | {"gnb.frontend": {}, "emulator.drop_slots": drop_slots}
    resolved = scenario(slots=len(snrs["gnb", "slow"]), schemes="none/none", **keys)
    resolved = resolved.model_copy(update={"ue": {ue: resolved.ue[ue] for ue in ues}})
    warnings, slots = [], []
    watch = LinkWatch(resolved, warnings.append)
    for number in range(-5, 0):
        watch.start(*reports(number, {link: usual or each[0] for link, each in snrs.items()}, ues))
    watch.settle()
    ledger = Ledger(resolved.trial(), watch)
    for number in range(resolved.slots):
        gnb, by_ue = reports(number, {link: each[number] for link, each in snrs.items()}, ues)
        for report in (gnb, *by_ue.values()):
            slots += ledger.add(report)
    assert [each.slot for each in slots] == list(range(resolved.slots))
    rows = {("gnb", ue): [each.downlink[n] for each in slots] for n, ue in enumerate(ues)}
    return rows | {(ue, "gnb"): [each.uplink[n] for each in slots] for n, ue in enumerate(ues)}, warnings


def steady(count=40, snr=1000.0):
    return {link: np.full(count, snr) for link in LINKS}


def rayleigh(count, snr, drop_slots=1, seed=0):
    rng = np.random.default_rng(seed)
    return {link: rng.exponential(snr, count // drop_slots).repeat(drop_slots) for link in LINKS}


def missed(rows):
    return {link: found for link in rows if (found := {n: r.fault for n, r in enumerate(rows[link]) if r.missed})}


DEATHS = {
    "slow: deaf": [("gnb", "slow")],
    "slow: silent": [("slow", "gnb")],
    "gnb: silent": [("gnb", "slow"), ("gnb", "fast")],
    "gnb: deaf": [("slow", "gnb"), ("fast", "gnb")],
}


@pytest.mark.parametrize("fault", DEATHS)
@pytest.mark.parametrize(
    ("levels", "channel", "drop_slots"),
    [
        (steady, STILL, 1),
        (lambda: steady(snr=8.0), STILL, 1),
        (lambda: rayleigh(40, 1000), FADING, 1),
        (lambda: rayleigh(40, 1000, 20, seed=1), FADING, 20),
    ],
    ids=["still", "weak", "fading", "within a drop"],
)
def test_a_dead_end_is_named_and_missed_from_its_first_slot_to_its_last(fault, levels, channel, drop_slots):
    snrs = levels()
    for link in DEATHS[fault]:
        snrs[link][5:18] = 0
    rows, warnings = play(snrs, channel, drop_slots)
    assert missed(rows) == dict.fromkeys(DEATHS[fault], dict.fromkeys(range(5, 18), fault))
    assert not any(row.score.blocks for link in DEATHS[fault] for row in rows[link][5:18])
    assert ["seems to have failed" in each for each in warnings] == [True, False] and "again" in warnings[1]


def test_a_death_in_the_last_slots_is_flushed_with_its_verdict():
    snrs = steady()
    snrs["gnb", "slow"][-2:] = 0
    assert missed(play(snrs)[0]) == {("gnb", "slow"): {38: "slow: deaf", 39: "slow: deaf"}}


def test_the_slots_in_which_it_died_and_came_back_are_missed_if_they_lost_blocks():
    snrs = steady()
    snrs["gnb", "slow"][10:20] = 0
    snrs["gnb", "slow"][[20, 30]] = 1
    rows, _ = play(snrs)
    assert list(missed(rows)["gnb", "slow"]) == list(range(10, 21)) and rows["gnb", "slow"][30].score.block_errors


def test_with_one_ue_neither_end_is_blamed():
    snrs = steady()
    snrs["gnb", "slow"][10:20] = snrs["slow", "gnb"][30:] = 0
    faults = missed(play(snrs, ues=["slow"])[0])
    assert [set(each.values()) for each in faults.values()] == [{"slow: no downlink"}, {"slow: no uplink"}]


def test_a_second_ue_that_goes_deaf_later_is_not_the_gnbs_doing():
    snrs = steady(60)
    snrs["gnb", "slow"][10:] = snrs["gnb", "fast"][30:] = 0
    faults = missed(play(snrs)[0])
    assert [set(each.values()) for each in faults.values()] == [{"slow: deaf"}, {"fast: no downlink"}]


@pytest.mark.parametrize(("snr", "drop_slots"), [(2, 1), (10, 1), (10, 10), (300, 1)])
def test_rayleigh_fading_stays_outage(snr, drop_slots):
    rows, warnings = play(rayleigh(1500, snr, drop_slots), FADING, drop_slots, usual=snr)
    assert not missed(rows) and not warnings
    outages = sum(row.outage for ue in UES for row in rows["gnb", ue]) / drop_slots
    expected = 3000 / drop_slots * (1 - np.exp(-0.25 / snr))
    assert outages == pytest.approx(expected, abs=3 * np.sqrt(expected))


@pytest.mark.parametrize("doppler_cycles", [0.005, 0.03, 0.2])
def test_a_channel_that_moves_and_is_never_redrawn_stays_outage(doppler_cycles):
    """As real air is. `doppler_cycles` is for each exchange."""
    rng, snrs = np.random.default_rng(2), {}
    for link in LINKS:
        angles, phases = rng.uniform(0, 2 * np.pi, (2, 16, 1))
        paths = np.exp(1j * (2 * np.pi * doppler_cycles * np.cos(angles) * np.arange(1500) + phases))
        snrs[link] = 30 * np.abs(paths.sum(axis=0)) ** 2 / 16
    rows, _ = play(snrs, usual=30)
    assert not missed(rows) and any(row.outage for ue in UES for row in rows["gnb", ue])


def test_a_loose_cable_on_a_weak_link_is_no_dead_end():
    snrs = steady(150, snr=6.0)
    for link in (("gnb", "slow"), ("slow", "gnb")):
        snrs[link][10:] *= 10**-1.5
    rows, _ = play(snrs)
    assert not missed(rows) and all(row.outage for row in rows["gnb", "slow"][10:])


@pytest.mark.parametrize(("snr_db", "ues"), [(10, UES), (6, ("slow",))])
def test_a_weak_link_whose_cable_is_pulled_is_missed_too(snr_db, ues):
    snrs = steady(200, 10 ** (snr_db / 10))
    for link in (("gnb", "slow"), ("slow", "gnb")):
        snrs[link][50:] = np.random.default_rng(0).uniform(0, 0.06, 150)
    rows, _ = play(snrs, ues=ues)
    assert list(missed(rows)["gnb", "slow"]) == list(range(50, 200))


def test_a_weak_link_that_sinks_slowly_or_is_drawn_into_one_long_fade_stays_outage():
    sinking, faded = steady(300, 10.0), steady(300, 10.0)
    for link in (("gnb", "slow"), ("slow", "gnb")):
        sinking[link] *= 10 ** (-np.arange(300) / 80)
        faded[link][100:200] = 0.05
    assert not missed(play(sinking)[0]) and not missed(play(faded, FADING, drop_slots=100)[0])


def test_a_gnb_that_stays_silent_ends_the_run():
    snrs = steady(300)
    snrs["gnb", "slow"][10:] = snrs["gnb", "fast"][10:] = 0
    with pytest.raises(RunFailed, match="nothing has arrived from gnb for 200 exchanges"):
        play(snrs)
