"""Schemes from other packages. `.ci/run` also installs the example with pip."""

import json
import os
import re
import sys
import tomllib
from types import SimpleNamespace

import numpy as np
import pytest

from testbed import schemes
from testbed.errors import BadInput, RunFailed
from testbed.phy.numerology import Allocation, Layout
from testbed.runtime.inprocess import simulate
from testbed.schemes import plugins
from testbed.windowing import weights
from testbed.windowing.learner import Learner
from testbed.windowing.ramps import receive_ramps
from tests.logs import summary_of
from tests.processes import command
from tests.support import ROOT, scenario

EXAMPLE = ROOT / "examples" / "own-scheme"


@pytest.fixture
def offer(monkeypatch):
    def add(end, function, name="mine"):
        group = plugins.TRANSMIT_GROUP if end == "tx" else plugins.RECEIVE_GROUP
        schemes.register(
            SimpleNamespace(name=name, group=group, value="lab:it", module="lab", dist=None, load=lambda: function)
        )

    monkeypatch.setattr(schemes, "TRANSMIT", schemes.TRANSMIT.copy())
    monkeypatch.setattr(schemes, "RECEIVE", schemes.RECEIVE.copy())
    return add


def scores(*names, slots=2, **keys):
    rows = [
        row
        for slot in simulate(scenario("high-snr", slots=slots, schemes=list(names), **keys))
        for row in slot.downlink
    ]
    return [[row.score for row in rows if row.scheme == name] for name in names]


@pytest.mark.slow
def test_the_example_runs_in_every_process_and_its_page_shows_it_as_it_is(tmp_path):
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    (info := tmp_path / "edge_windows-1.0.dist-info").mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: {project['version']}\n")
    groups = [f"[{group}]\nedges = {named['edges']}\n" for group, named in project["entry-points"].items()]
    (info / "entry_points.txt").write_text("".join(groups))
    page = (ROOT / "docs" / "own-scheme.md").read_text()
    assert (EXAMPLE / "edge_windows.py").read_text() in page
    words = re.search(r"^testbed (run .*)", page, re.MULTILINE)[1].split()
    path = os.pathsep.join([str(tmp_path), str(EXAMPLE), os.environ.get("PYTHONPATH", "")])
    done = command(*words, "--json", cwd=tmp_path, env=os.environ | {"PYTHONPATH": path})
    result = json.loads(done.stdout)
    assert result["versions"]["edge-windows"] == "1.0"
    own, plain = (result["schemes"][name]["ues"]["slow"] for name in ("edges/edges", "none/none"))
    assert (own["tx_window_mean"], own["rx_window_mean"]) == (4.5, 4.5)
    assert own["raw_ber"] < 0.8 * plain["raw_ber"]


def test_lengths_give_what_the_built_in_windows_do(offer):
    offer("tx", lambda ues: [ue.prefixes.min() // 2 for ue in ues])
    offer("rx", lambda ue: np.full((len(ue.subcarriers), 1), ue.prefixes.min() // 2))
    own, built_in = scores("mine/mine", "fixed/fixed")
    assert own == built_in


def test_signals_may_be_replaced_and_the_arrays_are_as_documented(offer):
    class Receiver:
        def __init__(self):
            self.slots = []

        def __call__(self, ue):
            self.slots.append(ue.slot)
            assert self.slots == list(range(ue.slot + 1))
            assert (ue.channel.shape, ue.disturbance.shape) == (ue.grid.shape, ue.subcarriers.shape)
            starts = np.cumsum(ue.prefixes + ue.fft_size) - ue.fft_size
            bodies = ue.samples[starts + np.arange(ue.fft_size)[:, None]]
            ue.samples[:] = ue.grid[:] = 0  # which must not reach the other schemes
            return np.fft.fft(bodies, axis=0, norm="ortho")[ue.subcarriers]

    offer("tx", lambda ues: [ue.samples for ue in ues])
    offer("rx", Receiver)
    counts = [
        [each.raw_bit_errors for each in found]
        for found in scores("mine/mine", "mine/fixed", "none/none", "none/fixed")
    ]
    assert counts[:2] == counts[2:]


def test_learned_can_be_written_from_what_an_outside_receiver_is_given(offer):
    class Learned:
        learner = None

        def __call__(self, ue):
            allocation = Allocation(int(ue.subcarriers[0]), len(ue.subcarriers))
            self.ue, layout = ue, Layout(ue.fft_size, allocation, tuple(ue.prefixes.tolist()))
            ramps = receive_ramps(layout, "optimised")
            self.learner = self.learner or Learner(layout, ue.symbols_per_group, ramps, ue.has_crc)
            return weights.demodulate(layout, ue.samples, self.learner.weights(ue.channel))

        def after_decoding(self, decoded):
            is_pilot = self.ue.pilots != 0
            assert is_pilot.any() and np.array_equal(decoded.symbols[is_pilot], self.ue.pilots[is_pilot])
            self.learner.learn(self.ue.samples, decoded.symbols, decoded.channel, decoded.disturbance)

    offer("rx", Learned)
    offer("rx", type("Untaught", (Learned,), {"after_decoding": None}), "untaught")
    keys = {"slots": 4, "ue__slow__code": "ldpc", "ue__slow__mcs": 5, "emulator__drop_slots": 4}
    own, built_in, untaught = scores("none/mine", "none/learned", "none/untaught", **keys)
    assert own == built_in != untaught


def test_a_transmitter_with_an_overhang_is_heard_outside_its_burst(offer):
    def transmit(ues):
        assert [ue.overhang_samples for ue in ues] == [32, 32]
        return [np.pad(ue.samples, 32, "wrap") for ue in ues]

    def receive(ue):
        assert np.array_equal(ue.capture[ue.start_sample :][: len(ue.samples)], ue.samples)
        lead = ue.capture[ue.start_sample - 16 : ue.start_sample - 8]
        assert np.abs(lead).mean() > 0.4 * np.abs(ue.samples).mean()  # noise alone has 0.05
        return 0

    transmit.overhang_symbols = 0.125
    offer("tx", transmit)
    offer("rx", receive)
    flat = {f"ue__{ue}__channel__model": "awgn" for ue in ("slow", "fast")}
    assert all(each.raw_bit_errors < 0.1 * each.raw_bits for each in scores("mine/mine", **flat)[0])


@pytest.mark.parametrize(
    ("end", "function", "message"),
    [
        ("rx", lambda ue: ue.grid.T, r"shape \(120, 12\), not complex128 of shape \(12, 120\)"),
        ("rx", lambda ue: 4.5, "whole window lengths"),
        ("rx", lambda ue: None, "whole window lengths"),
        ("rx", lambda ue: 19, "longer than the prefix"),
        ("rx", lambda ue: ue.grid * np.nan, "not finite"),
        ("rx", lambda ue: {}["x"], r"raised KeyError\('x'\) in .*test_outside.py, line"),
        ("tx", lambda ues: sys.exit(), "raised SystemExit"),
        ("rx", 3, "neither a function"),
        ("tx", lambda ues: [0], "each of the 2 UEs"),
        ("tx", lambda ues: [-1, 0], "below 0"),
        ("tx", type("Long", (), {"overhang_symbols": 1, "__call__": print}), "from 0 to 0.25"),
        ("rx", type("Bad", (), {"__call__": lambda *_: 0, "after_decoding": lambda *_: 1 / 0}), "ZeroDivisionError"),
    ],
)
def test_a_wrong_result_names_the_scheme_and_the_cause(offer, end, function, message):
    offer(end, function)
    with pytest.raises(RunFailed, match=f"the scheme mine .*{message}"):
        scores("mine/none" if end == "tx" else "none/mine")


def test_a_name_that_is_taken_is_refused(offer):
    offer("rx", lambda ue: 0, name="learned")
    with pytest.raises(BadInput, match="lab and sdr-testbed both define"):
        scenario(schemes=["none/learned"])


def test_instances_are_shared_and_called_as_the_page_says(offer):
    class Counting:
        def __init__(self):
            self.slots = []

        def __call__(self, given):
            sending = isinstance(given, list)
            if not self.slots:
                called["tx" if sending else "rx"].append(self.slots)
            self.slots.append((given[0] if sending else given).slot)
            return [0, 0] if sending else 0

    offer("tx", Counting)
    offer("rx", Counting)
    for code, transmitters in (("tpc-16x15", 1), ("ldpc", 2)):
        called = {"tx": [], "rx": []}
        list(simulate(scenario(slots=3, schemes="mine/none,mine/mine,none/mine", ue__fast__code=code)))
        assert called == {"tx": [[0, 1, 2]] * transmitters, "rx": [[0, 1, 2]] * 4}


def test_a_scheme_that_only_sends_louder_is_warned_of(offer, tmp_path):
    offer("tx", lambda ues: [np.sqrt(2) * ue.samples for ue in ues], "loud")
    summary = summary_of(scenario("high-snr", slots=2, schemes="none/none,fixed/none,loud/none"), tmp_path)
    powers_db = [scheme["tx_power_db"] for scheme in summary["schemes"].values()]
    assert powers_db == pytest.approx([0, -0.05, 3.01], abs=0.04)
    assert [each for each in summary["warnings"] if "power" in each] == summary["warnings"][-1:]
    assert "loud/none sends 3.01 dB more power" in summary["warnings"][-1]
