"""The log of a cell with IP traffic stays bounded, and its figures are those of a log that keeps every row."""

import random
from dataclasses import replace

import pytest

from experiments.report.figures import over_time
from experiments.report.runs import open_runs
from experiments.report.traffic import over_wall_time
from experiments.tables import render
from testbed.mac.ip.port import Packets
from testbed.phy.score import Score
from testbed.runlog import FILE_NAME
from testbed.runlog.folding import fold
from testbed.runlog.rows import DownlinkRow, PacketDrops, PacketRow, SlotRows, UplinkRow
from testbed.runlog.summary import reading, summarise
from testbed.runlog.writer import RunWriter
from testbed.runtime.pairing import PacketTally
from tests.support import scenario

UES, SCHEME, SLOT_S = ("slow", "fast"), "alg1/alg2", 0.25


def drawn(slot, busy_share):
    rng, made = random.Random(slot), SlotRows(slot, [], [], [])
    for ue in UES:
        fault = rng.choice([None] * 8 + ["gnb: late", f"{ue}: no beacon"])
        marks = {"outage": fault == f"{ue}: no beacon", "interfered": rng.random() < 0.1}
        score = Score(4, rng.randrange(3), 900, 7, rng.randrange(900), 1800, 30, rng.random(), 50.0, 1, 3, 1)
        heard = (Score(), None, None, None) if fault else (score, 1.0, rng.uniform(5, 30), rng.random())
        age_s, mcs = rng.choice([None, 1e-3, 4e-3]), rng.randrange(20)
        more = {"mcs": mcs, "start_s": 1e-3 * slot, "prediction": rng.choice(["predicted", "no better"])}
        made.downlink.append(DownlinkRow(ue, fault, *heard, SCHEME, 2.0, age_s, 9.0, 0.01, 1.0, **more, **marks))
        made.uplink.append(UplinkRow(ue, fault, *heard, SCHEME, True, mcs, **marks))
        if rng.random() < busy_share:
            for direction in rng.choices(["downlink", "uplink"], k=30 if slot == 90 else 4):
                latency_s, arrived_s = rng.randrange(1, 900) / 1e4, SLOT_S * (slot + rng.random())
                made.packets.append(PacketRow(ue, direction, rng.randrange(40, 1500), latency_s, arrived_s))
            made.packet_drops.append(PacketDrops(ue, "uplink", rng.randrange(3), 1))
    return made


def write(directory, slots, busy_share):
    with RunWriter(directory, scenario("ip-traffic", slots)) as log:
        for slot in range(slots):
            log.add_slot(drawn(slot, busy_share), SLOT_S * (slot + 1))
    return summarise(directory)


@pytest.fixture
def small_limits(monkeypatch):
    for name, limit in {"NEWEST_SLOTS": 30, "MOST_BUSY_SLOTS": 40, "_BATCH_SLOTS": 25, "_MOST_SPANS": 4}.items():
        monkeypatch.setattr(fold, name, limit)


def flat(tree, path=""):
    if not isinstance(tree, dict):
        return {path: tree}
    return {key: value for name, each in tree.items() for key, value in flat(each, f"{path}.{name}").items()}


@pytest.mark.parametrize("busy_share", [0, 0.3, 1])
def test_the_figures_are_those_of_the_whole_log(tmp_path, request, busy_share):
    whole = write(tmp_path / "whole", 500, busy_share)
    request.getfixturevalue("small_limits")
    folded = write(tmp_path / "folded", 500, busy_share)
    assert whole["folded_slots"] == 0 and folded["folded_slots"] > 380
    assert "old slots only as sums" in " ".join(render(folded).split())
    keys = ("slots", "drops", "wall_s", "faults", "outages", "interfered_slots", "prediction", "schemes", "uplink")
    assert flat({key: folded[key] for key in (*keys, "traffic")}) == pytest.approx(
        flat({key: whole[key] for key in (*keys, "traffic")})
    )
    assert folded["findings"] == whole["findings"] and folded["timing"]["mean_period_s"] == pytest.approx(1e-3)


def test_the_reports_figures_cover_the_folded_slots(tmp_path, monkeypatch, small_limits):
    monkeypatch.setattr(fold, "_MOST_SPANS", 400)
    summary, (run,) = write(tmp_path, 500, 1), open_runs(tmp_path)
    mbps = over_wall_time(run).axes[0].patches[0].get_data().values
    assert mbps.mean() == pytest.approx(summary["traffic"]["slow"]["downlink"]["throughput_bps"] / 1e6)
    assert mbps[:50].sum() == pytest.approx(mbps[50:].sum(), rel=0.3)
    steps = over_time(run).axes[0].patches[0].get_data()
    goodput_bps = summary["schemes"][SCHEME]["ues"]["slow"]["goodput_bps"]
    assert len(steps.values) > 30 and steps.values.mean() == pytest.approx(goodput_bps / 1e6, rel=0.05)


@pytest.mark.parametrize("busy_share", [0, 1])
def test_a_run_three_times_as_long_takes_no_more_room(tmp_path, small_limits, busy_share):
    sizes = []
    for slots in (500, 1500):
        write(tmp_path / str(slots), slots, busy_share)
        sizes.append((tmp_path / str(slots) / FILE_NAME).stat().st_size)
    assert sizes[1] - sizes[0] < 0.1 * 600 * 1000  # every row would take some 600 bytes a slot


def test_the_slots_that_carried_packets_outlast_the_idle_ones(tmp_path, monkeypatch, small_limits):
    monkeypatch.setattr(fold, "MOST_PACKETS", 10**6)
    summary = write(tmp_path, 300, 0.03)
    with reading(tmp_path) as database:
        kept = database.execute("SELECT COUNT(*) FROM packets JOIN slots USING (slot)").fetchone()[0]
    assert summary["folded_slots"] > 200
    assert kept == sum(link["packets"] for ue in summary["traffic"].values() for link in ue.values()) > 0


def test_the_preset_lasts_for_days_at_the_full_rate_of_slots():
    assert scenario("ip-traffic").slots * 0.5e-3 > 5 * 86400


def test_the_busiest_second_goes_by_arrival_though_the_controller_logs_in_a_burst(tmp_path):
    """1000 bytes arrive every 0.1 s, on a clock that began long before. The controller stalls from 1 s to 6 s."""
    tally = PacketTally()
    with RunWriter(tmp_path, scenario("ip-traffic", 80)) as log:
        for slot in range(80):
            at_s, made = 0.1 * slot + 0.05, drawn(slot, 0)
            wall_s = 6.0 if 1 < at_s < 6 else at_s
            got = Packets(delivered=((1000, 0.01),), clock_name="a", arrivals_s=(5000 + at_s,), reported_s=5000 + at_s)
            tally.add(made, "slow", replace(got, delivered=(), arrivals_s=()), got, wall_s)
            log.add_slot(made, wall_s)
    assert summarise(tmp_path)["traffic"]["slow"]["downlink"]["peak_throughput_bps"] == 80_000
