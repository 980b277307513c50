"""`gnb.channel_filter`, and the figures on the transmitter, from whole runs."""

import json

import numpy as np
import pytest
from scipy import signal

from experiments import tables
from experiments._replaying import run_again
from testbed.errors import BadInput
from testbed.runlog.summary import summarise
from tests.experiments.test_py3gpp_receiver import record
from tests.logs import summary_of
from tests.support import scenario
from tests.testbed.schedules.test_tracking import SCHEDULES, Plain, trial

WIDE = {"carrier.sample_rate_hz": 30.72e6, "ue.fast.power_db": 12}
WIDE |= {"schemes": "none/none,alg1/none,search/none,fixed/none"}


def aclrs_db(folder):
    """By turn, from the recording, with SciPy alone. The cell is in the middle of a 10 MHz channel."""
    samples, spectra = np.fromfile(folder / "gnb-tx.sigmf-data", np.complex64), {}
    for note in json.loads((folder / "gnb-tx.sigmf-meta").read_text())["annotations"]:
        burst = np.pad(samples[note["core:sample_start"] :][: note["core:sample_count"]], 4096)
        hz, density = signal.welch(burst, 30.72e6, "hann", 2048, 1536, detrend=False, return_onesided=False)
        spectra[note["testbed:turn"]] = spectra.get(note["testbed:turn"], 0) + density
    lower, own, upper = (np.abs(hz - centre_hz) < 4.68e6 for centre_hz in (-10e6, 0, 10e6))
    return [10 * np.log10(each[own].sum() / max(each[lower].sum(), each[upper].sum())) for each in spectra.values()]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Without the filter, and with it."""
    out = tmp_path_factory.mktemp("filter")
    return [record(out / str(on), 4, WIDE | {"gnb.channel_filter": on}) for on in (False, True)]


def test_the_filter_takes_every_scheme_from_below_45_db_of_aclr_to_above(runs):
    assert max(aclrs_db(runs[0])) < 45 < min(aclrs_db(runs[1]))
    for folder in runs:
        summarised = [scheme["aclr_db"] for scheme in summarise(folder.parent)["schemes"].values()]
        assert summarised == pytest.approx(aclrs_db(folder), abs=0.5)


def test_it_costs_the_weak_ue_under_a_fifth_of_a_decibel_and_leaves_the_power_and_the_period(runs):
    bare, filtered = (summarise(folder.parent) for folder in runs)
    assert filtered["timing"]["period_s"] == bare["timing"]["period_s"] and not filtered["warnings"]
    for name, scheme in filtered["schemes"].items():
        assert scheme["ues"]["slow"]["evm_db"] < bare["schemes"][name]["ues"]["slow"]["evm_db"] + 0.2


def test_a_filtered_recording_replays_to_the_same_figures(runs, tmp_path):
    again = run_again(runs[1].parent, [], tmp_path / "again", lambda *_: None)
    assert again["schemes"] == summarise(runs[1].parent)["schemes"]


def test_the_summary_sets_each_figure_beside_its_limit(runs):
    text = " ".join(tables.render(summarise(runs[0].parent)).split())
    scheme = summarise(runs[0].parent)["schemes"]["none/none"]
    assert f"none/none {scheme['aclr_db']:.1f} (45) ! {scheme['tx_evm_pct']['slow']:.1f} (12.5) !" in text
    assert "no conformance test" in text


@SCHEDULES
def test_its_ringing_does_not_move_the_timing_on_clocks_of_their_own(radio, tmp_path):
    keys = {"schedule__slots_per_exchange": 2, "ppm": (20, -20), "slots": 4}
    bare, filtered = (
        summary_of(trial(radio, gnb__channel_filter=on, **keys), tmp_path / str(on), open_device=Plain)
        for on in (False, True)
    )
    assert not filtered["faults"]
    for name, ue in filtered["schemes"]["none/none"]["ues"].items():
        assert ue["evm_db"] == pytest.approx(bare["schemes"]["none/none"]["ues"][name]["evm_db"], abs=0.5)


def test_a_ue_hears_the_amplifiers_regrowth_and_else_only_its_own_noise(tmp_path):
    def heard(name, **frontend):
        resolved = trial(snr_db=45, slots=1, gnb__channel_filter=True, gnb__frontend=frontend)
        scheme = summary_of(resolved, tmp_path / name, open_device=Plain)["schemes"]["none/none"]
        assert scheme["emission_dbc"] < -48
        return scheme["ues"]["slow"]["heard_emission_dbc"], scheme["ues"]["slow"]["heard_emission_floor_dbc"]

    (clean_dbc, floor_dbc), (driven_dbc, _) = heard("clean"), heard("driven", saturation_dbfs=-11)
    assert floor_dbc == pytest.approx(-45 + 10 * np.log10(5.36 / 7.2), abs=0.7)
    assert floor_dbc - 0.5 < clean_dbc < floor_dbc + 3 < driven_dbc - 5


def test_the_filter_is_refused_where_nothing_beside_the_channel_is_sampled():
    with pytest.raises(BadInput, match=r"Raise carrier.sample_rate_hz above 10.64e6, or set gnb.channel_filter"):
        scenario("paper", gnb__channel_filter=True)
