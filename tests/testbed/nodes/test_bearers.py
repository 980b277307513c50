"""HARQ and IP packets through whole cells in one process, with lists in place of TUN devices."""

import random

import pytest

from experiments.live.follower import Follower
from experiments.report.runs import open_runs
from experiments.report.traffic import over_wall_time
from testbed.errors import BadInput
from testbed.mac import harq
from testbed.phy.coding.shared_channel import SoftBuffer
from testbed.runlog.summary import summarise
from testbed.runlog.writer import RunWriter
from testbed.runtime.inprocess import InProcess, simulate
from testbed.runtime.ledger import Ledger
from testbed.schedules.stations import processor
from tests.packets import ADDRESSES, Device, packet
from tests.support import raw_ber, scenario, total, ue_table

SNR_DB = 8.6  # at which half of the first tries of MCS 10 fail


def one_ue(slots, snr_db, mcs, **more):
    ue = {"only": ue_table(count=48, snr_db=snr_db, code="ldpc", mcs=mcs)}
    return scenario(slots=slots, ue=ue, **{"schemes": ["none/none"]} | more)


def downlink(trial):
    return [row for rows in simulate(trial) for row in rows.downlink]


def test_combining_beats_repetition_where_half_of_first_tries_fail(monkeypatch):
    trial = one_ue(150, SNR_DB, 10, traffic={"harq": True, "harq_transmissions": 4})
    combined = downlink(trial)
    monkeypatch.setattr(SoftBuffer, "add", lambda _, code_block, word: word)
    monkeypatch.setattr(harq, "REDUNDANCY_VERSIONS", (0,))
    repeated = downlink(trial)

    bler, bits = total(combined, "block_errors") / total(combined, "blocks"), combined[0].score.payload_bits
    assert 0.35 < bler < 0.65 and total(combined, "lost_blocks") == 0 < total(repeated, "lost_blocks")
    # A slot carries a block with the chance 1 - p under repetition, and 1 / (1 + p) if every second try passes.
    assert total(combined, "good_bits") / 150 / bits == pytest.approx(1 / (1 + bler), abs=0.01)
    assert total(repeated, "good_bits") / 150 / bits == pytest.approx(1 - bler, abs=0.1)
    assert total(combined, "good_bits") > 1.15 * total(repeated, "good_bits")
    assert total(combined, "blocks") + total(combined, "retransmissions") == 150


def test_harq_of_one_scheme_does_not_depend_on_the_others():
    def of_plain(*schemes):
        slots = list(simulate(one_ue(20, SNR_DB, 10, traffic__harq=True, schemes=schemes)))
        return [
            [row.score for rows in slots for row in rows.downlink if row.scheme == "none/none"],
            [row.score for rows in slots for row in rows.uplink if row.tx_scheme == "none/none"],
        ]

    alone = of_plain("none/none")
    assert alone == of_plain("none/fixed", "none/none", "alone")
    assert all(sum(score.retransmissions for score in scores) for scores in alone)


def test_users_bits_are_scored_as_seeded_ones_are_though_the_receiver_learns_them_late():
    seeded, users = (downlink(one_ue(40, SNR_DB, 10, traffic=keys)) for keys in ({}, {"source": "ip"}))
    assert raw_ber(users) == pytest.approx(raw_ber(seeded), rel=0.05)
    assert total(users, "raw_bits") > 0.95 * total(seeded, "raw_bits") and total(users, "payload_bit_errors") > 0
    assert total(downlink(one_ue(5, SNR_DB, 10, traffic={"source": "ip", "harq": False})), "raw_bits") == 0


def carried(directory, trial, waiting, clocks):
    """Each node's device after the run, and the summary."""
    nodes, ledger, devices = InProcess(trial), Ledger(trial.trial()), {}
    for name, station in nodes.stations.items():
        port = processor(station).bearers.port
        port._clock = lambda: 1.0  # no queue stands, however slow the host
        port.attach(devices.setdefault(name, Device(waiting[name])), clocks[name])
    with RunWriter(directory, trial) as log:
        for report in nodes.run(0, trial.trial().exchanges, list(trial.ue)):
            for rows in ledger.add(report):
                log.add_slot(rows, 2.0)
    return devices, summarise(directory)


@pytest.mark.parametrize("slots_per_exchange", [1, 3])
def test_saturated_links_deliver_every_packet_in_order_and_the_log_agrees(tmp_path, slots_per_exchange):
    rng, speeds = random.Random(0), {f"ue__{ue}__channel__speed_kmh": 30 for ue in ("slow", "fast")}
    trial = scenario("ip-traffic", 90, schemes=["none/none"], schedule__slots_per_exchange=slots_per_exchange, **speeds)
    to = {"slow": "10.45.0.2", "fast": "fd45::10.45.0.3"}
    down = {ue: [packet(address, rng.randbytes(1000)) for _ in range(150)] for ue, address in to.items()}
    up = {
        ue: [packet("10.45.0.1", rng.randbytes(100), address) for _ in range(150)] for ue, address in ADDRESSES.items()
    }
    clocks = {"gnb": "here", "slow": "here", "fast": "there"}
    devices, summary = carried(tmp_path, trial, up | {"gnb": down["slow"] + down["fast"]}, clocks)

    for ue in to:
        arrived = {
            "downlink": devices[ue].written,
            "uplink": [each for each in devices["gnb"].written if each in up[ue]],
        }
        for direction, sent in (("downlink", down[ue]), ("uplink", up[ue])):
            got, logged = arrived[direction], summary["traffic"][ue][direction]
            assert got and got == sent[: len(got)]
            assert (logged["packets"], logged["bytes"], logged["dropped_packets"]) == (len(got), sum(map(len, got)), 0)
            assert logged["throughput_bps"] == 4 * logged["bytes"] and bool(logged["latency_s"]) == (ue == "slow")
        figures = summary["schemes"]["none/none"]["ues"][ue]
        good_bits = figures["goodput_over_wall_time_bps"] * 2
        assert 0.9 * good_bits < 8 * summary["traffic"][ue]["downlink"]["bytes"] < good_bits
        assert figures["bler"] > 0 == figures["residual_bler"] and summary["traffic"][ue]["downlink"]["retransmissions"]
        assert summary["uplink"][ue]["mcs_mean"] > 8

    shown = Follower(tmp_path)
    shown.advance(0.0, over=True)
    (run,), logged = open_runs(tmp_path), summary["traffic"]["slow"]["downlink"]
    assert shown.state()["traffic"][0]["throughput_bps"] == logged["throughput_bps"]
    assert over_wall_time(run).axes[0].patches[0].get_data().values.mean() == pytest.approx(4e-6 * logged["bytes"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ue__fast__code": "none", "ue__fast__modulation": "qpsk"}, "--set ue.fast.code=ldpc"),
        ({"schemes": "none/none,alg1/alg2"}, "exactly one scheme"),
        ({"schemes": "alone"}, "exactly one scheme"),
        ({"ue__slow__subcarriers": 12}, "needs a coded uplink"),
        ({"gnb__address": "10.45.0.253"}, "no room in its subnet for 2 UEs"),
        ({"gnb__address": "10.45.0.1/24"}, "without a prefix"),
        ({"gnb__address": "127.0.0.1"}, "ordinary host"),
        ({"gnb__netns": "../etc"}, "1 to 64 letters"),
        ({"ue__slow__tun": "a" * 16}, "1 to 15 letters"),
    ],
)
def test_what_cannot_carry_ip_is_refused(keys, message):
    with pytest.raises(BadInput, match=message):
        scenario("ip-traffic", **keys)


def test_ues_count_on_from_the_gnbs_address():
    networks = scenario("ip-traffic", gnb__address="FD00::9").networks
    assert [each.address for each in networks.values()] == ["fd00::9", "fd00::a", "fd00::b"]
