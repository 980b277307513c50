"""`--record`, `--tap`, `testbed replay`, and thresholds."""

import json
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import zmq

from experiments._replaying import run_again
from testbed.errors import BadInput
from testbed.phy import ofdm, transport
from testbed.runtime.inprocess import simulate
from tests.processes import called, command, free_port, run_json, sets
from tests.support import DATA, library, need_pluto, scenario

CHANGES = {"schemes": "none/none,none/alg2,alg1/none", "ue.slow.channel.snr_db": 4}
ADAPTED = {"ue.slow.code": "ldpc", "ue.fast.code": "ldpc", "schemes": "none/none,alg1/alg2,search/learned"}


def rows(directory, table="downlink"):
    with closing(sqlite3.connect(directory / "run.sqlite")) as database:
        return database.execute(f"SELECT * FROM {table}").fetchall()


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def replayed(source, out, **changes):
    return run_again(
        source, [(key.replace("__", "."), value) for key, value in changes.items()], str(out), lambda *_: None
    )


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A run whose recording ends early, and what its two taps gave."""
    out, ports = tmp_path_factory.mktemp("recorded") / "run", (free_port(), free_port())
    with zmq.Context() as context, context.socket(zmq.SUB) as heard, context.socket(zmq.SUB) as sent:
        for socket, port in zip((heard, sent), ports, strict=True):
            socket.subscribe(b"")
            socket.connect(f"tcp://127.0.0.1:{port}")
        taps = ["--tap", f"slow={ports[0]}", "--tap", f"gnb.tx={ports[1]}"]
        result = run_json("paper", "--slots", 7, "--out", out, "--record", "--record-limit", 1, *taps, *sets(CHANGES))
        return out, result, [[socket.recv() for _ in range(14) if socket.poll(5000)] for socket in (heard, sent)]


def test_every_radio_has_valid_sigmf_with_an_annotation_for_each_slot_within_the_limit(recorded):
    out, result, _ = recorded
    assert (result["slots"], result["recorded_slots"]) == (7, 5)
    assert "At slot 5, the recording stopped at its limit of 1 MB." in result["warnings"]
    assert 0.8e6 < sum(path.stat().st_size for path in out.glob("recording/*-data")) <= 1e6
    for name in (f"{node}-{way}" for node in ("gnb", "slow", "fast") for way in ("tx", "rx")):
        recording = library("sigmf").fromfile(str(out / "recording" / f"{name}.sigmf-meta"))  # it checks the SHA-512
        recording.validate()
        notes = recording.get_annotations()
        assert [each["core:label"] for each in notes] == [
            f"slot {n}, {tx}" for n in range(5) for tx in ("none", "alg1")
        ]
        assert sum(each["core:sample_count"] for each in notes) == recording.sample_count
        assert (
            recording.get_global_field("testbed:emulated") and recording.get_global_field("core:sample_rate") == 7.68e6
        )


def test_the_recorded_downlink_is_the_slots_waveform(recorded):
    cell, recording = (
        scenario().trial(),
        library("sigmf").fromfile(str(recorded[0] / "recording" / "gnb-tx.sigmf-meta")),
    )
    note = recording.get_annotations()[4]
    grids = [transport.build(cell.downlink(ue), 2, cell.payload_key(ue, uplink=False)).grid for ue in cell.ues]
    expected = sum(ofdm.modulate(cell.downlink(ue).layout, grid) for ue, grid in zip(cell.ues, grids, strict=True))
    samples = recording.read_samples(note["core:sample_start"], note["core:sample_count"])
    assert np.allclose(samples, cell.amplitude * expected, atol=1e-6)


def test_a_tap_gives_the_recordings_raw_samples_and_goes_on_after_it(recorded):
    out, _, tapped = recorded
    for name, frames in zip(("slow-rx", "gnb-tx"), tapped, strict=True):
        assert len(frames) == 14 and b"".join(frames[:10]) == (out / "recording" / f"{name}.sigmf-data").read_bytes()


def test_a_replay_gives_the_live_rows_and_leaves_the_original(recorded, tmp_path):
    out, before = recorded[0], contents(recorded[0])
    result = json.loads(command("replay", out, "--json", cwd=tmp_path).stdout)
    assert (result["status"], result["emulated"], result["slots"], result["replay_of"]) == (
        "complete",
        True,
        5,
        str(out),
    )
    for table in ("downlink", "uplink"):
        assert rows(tmp_path / result["directory"], table) == [row for row in rows(out, table) if row[0] < 5]
    assert result["schemes"]["none/none"]["ues"]["slow"]["block_errors"] > 0
    assert contents(out) == before


def test_other_receivers_give_what_they_would_have_given_live(recorded, tmp_path):
    changes = {"schemes": "alg1/learned,none/fixed", "windowing__fixed_receive": 0.8}
    result = replayed(recorded[0], tmp_path, gnb__receiver="alg2", **changes)
    assert [each.split()[0] for each in result["warnings"] if "not what a live run" in each] == ["alg1/learned"]
    live = list(simulate(scenario(slots=5, **(CHANGES | changes))))
    for name, scheme in result["schemes"].items():
        errors = [row.score.raw_bit_errors for slot in live for row in slot.downlink if row.scheme == name]
        assert [ue["raw_bit_errors"] for ue in scheme["ues"].values()] == [sum(errors[::2]), sum(errors[1::2])]
    live = simulate(scenario(slots=5, gnb__receiver="alg2", **CHANGES))
    assert result["uplink"]["fast"]["raw_bit_errors"] == sum(slot.uplink[1].score.raw_bit_errors for slot in live)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"schemes": "fixed/none"}, "never sent"),
        ({"ue__slow__channel__snr_db": 30}, "cannot change ue.slow.channel.snr_db"),
        ({"slots": 6}, "has 5 slots"),
    ],
)
def test_what_a_replay_cannot_do_is_refused(recorded, tmp_path, changes, message):
    with pytest.raises(BadInput, match=message):
        replayed(recorded[0], tmp_path, **changes)
    with pytest.raises(BadInput, match="outside it"):
        replayed(recorded[0], recorded[0] / "again")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("damage", [lambda data: data[:-8], lambda data: data[:999] + b"?" + data[1000:], None])
def test_a_damaged_recording_is_refused(recorded, tmp_path, damage):
    path = shutil.copytree(recorded[0], tmp_path / "copy") / "recording" / "fast-rx.sigmf-data"
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    with pytest.raises(BadInput, match=r"fast-rx\.sigmf-data"):
        replayed(tmp_path / "copy", tmp_path / "again")
    assert not (tmp_path / "again").exists()


@pytest.mark.slow
def test_a_replay_of_emulated_plutos_gives_the_live_rows_with_adaptation_and_learning(tmp_path):
    need_pluto()
    run_json("lab-pluto", "--slots", 4, "--out", tmp_path / "live", "--record", *sets(ADAPTED))
    replayed(tmp_path / "live", tmp_path / "same")
    for table in ("downlink", "uplink"):
        assert rows(tmp_path / "same", table) == rows(tmp_path / "live", table)
    other = replayed(tmp_path / "live", tmp_path / "other", schemes="none/none,none/learned")
    assert any("MCS was chosen for none/none" in warning for warning in other["warnings"])


def test_format_2_opens_whole_and_its_recording_replays(tmp_path):
    stored = json.loads((DATA / "run-v2" / "summary.json").read_text())
    assert replayed(DATA / "run-v2", tmp_path)["slots"] == stored["recorded_slots"] == 2
    assert [row[:9] for row in rows(tmp_path)] == [row[:9] for row in rows(DATA / "run-v2")[:2]]  # up to good_bits
    printed = json.loads(called("summary", DATA / "run-v2", "--json").stdout)
    assert {key: printed[key] for key in ("events", "recorded_slots", "thresholds")}.items() <= stored.items()
    for name, scheme in stored["schemes"].items():
        for ue, figures in scheme["ues"].items():
            assert {key: printed["schemes"][name]["ues"][ue][key] for key in figures} == pytest.approx(figures)


def assert_holds(printed, stored):
    """Later releases may add keys."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(printed[key], value)
    else:
        assert printed == (pytest.approx(stored) if isinstance(stored, float) else stored)


def test_format_3_opens_whole_and_its_recording_replays(tmp_path):
    """It has HARQ, and two slots in each exchange."""
    before, stored = contents(DATA / "run-v3"), json.loads((DATA / "run-v3" / "summary.json").read_text())
    assert_holds(json.loads(called("summary", "run-v3", "--json", cwd=DATA).stdout), stored)

    again = replayed(DATA / "run-v3", tmp_path)
    assert again["slots"] == stored["recorded_slots"] == 4
    for table, count in (("downlink", 4), ("uplink", 2)):
        live = [row[:9] for row in rows(DATA / "run-v3", table)]  # up to good_bits
        assert [row[:9] for row in rows(tmp_path, table)] == live and len(live) == count
    replay, live = (each["schemes"]["fixed/alg2"]["ues"]["solo"] for each in (again, stored))
    assert replay["retransmissions"] == live["retransmissions"] == 2 and live["goodput_bps"] > 0
    assert contents(DATA / "run-v3") == before


def test_format_4_opens_whole_and_its_recording_replays(tmp_path):
    """Its radios have clocks of their own. One UE is restarted, and the other has a spur and goes deaf."""
    before, stored = contents(DATA / "run-v4"), json.loads((DATA / "run-v4" / "summary.json").read_text())
    printed = json.loads(called("summary", "run-v4", "--json", cwd=DATA).stdout)
    assert_holds(printed, {key: value for key, value in stored.items() if key not in ("findings", "warnings")})
    facts = [[list(each.values())[:4] for each in summary["findings"]] for summary in (printed, stored)]
    assert facts[0] == facts[1] and {each[0] for each in facts[0]} == {"process", "spur", "deaf-receiver"}

    assert replayed(DATA / "run-v4", tmp_path)["slots"] == stored["recorded_slots"] == 1
    assert [row[:9] for row in rows(tmp_path)] == [row[:9] for row in rows(DATA / "run-v4")[:2]]  # up to good_bits
    assert contents(DATA / "run-v4") == before


@pytest.mark.slow
def test_thresholds_set_the_exit_status(recorded, tmp_path):
    slow = replayed(recorded[0], tmp_path / "plain")["schemes"]["none/none"]["ues"]["slow"]
    exact = {
        "schemes": ["none/none"],
        "ues": ["slow"],
        "most_bler": slow["bler"],
        "least_goodput_bps": slow["goodput_bps"],
    }
    assert replayed(recorded[0], tmp_path / "met", thresholds=exact)["thresholds"] == {"passed": True, "failures": []}
    higher = exact | {"least_goodput_bps": slow["goodput_bps"] + 1}
    assert len(replayed(recorded[0], tmp_path / "missed", thresholds=higher)["thresholds"]["failures"]) == 1

    words = sets(CHANGES | {"thresholds.most_bler": slow["bler"] / 2, "thresholds.ues": "slow"})
    done = command("run", "paper", "--slots", 5, "--out", tmp_path / "run", "--json", *words)
    assert (done.returncode, json.loads(done.stdout)["status"]) == (1, "complete")
    assert f"slow has a BLER of {slow['bler']:.4g} with none/none" in done.stderr and "fast has" not in done.stderr


def test_a_slot_in_which_nothing_was_captured_is_missed_in_the_replay_too(recorded, tmp_path):
    copy = shutil.copytree(recorded[0], tmp_path / "copy")
    with closing(sqlite3.connect(copy / "run.sqlite")) as database, database:
        database.execute("DELETE FROM clips WHERE slot = 2 AND direction = 'rx'")
        for table in ("downlink", "uplink"):
            database.execute(f"UPDATE {table} SET fault = ue || ': absent' WHERE slot = 2")
    result = replayed(copy, tmp_path / "again")
    assert (result["slots"], result["faults"]) == (5, {"fast: absent": 1, "slow: absent": 1})

    # For a threshold, the missed slot is a fifth of the blocks, all lost.
    bler = 0.8 * result["schemes"]["none/none"]["ues"]["fast"]["bler"] + 0.2
    for margin in (-0.01, 0.01):
        limit = {"schemes": ["none/none"], "ues": ["fast"], "most_bler": bler + margin}
        assert replayed(copy, tmp_path / str(margin), thresholds=limit)["thresholds"]["passed"] == (margin > 0)
