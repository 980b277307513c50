"""The presets that show the effect, and each piece of advice for a run that does not, followed once."""

import re

import pytest

from experiments import notes
from experiments._trial import load
from testbed.scenario.overrides import parse
from tests.logs import summary_of
from tests.processes import command
from tests.support import scenario
from tests.testbed.schedules.test_lab_habits import Cell
from tests.testbed.schedules.test_tracking import Plain

TWO = "schemes=none/none,fixed/fixed"


@pytest.fixture
def run(tmp_path):
    def summary(preset, slots, *assignments):
        directory = tmp_path / str(len(list(tmp_path.iterdir())))
        return summary_of(load(preset, map(parse, [TWO, *assignments]), slots, None), directory, open_device=Plain)

    return summary


def note(summary, words):
    (found,) = (each for each in notes.notes_on_run(summary) if words in each)
    return found


def assignments_in(text):
    return [each.rstrip(".") for each in re.findall(r"--set (\S+)", text)]


@pytest.mark.parametrize("preset", ["lab-pluto", "nr"])
def test_where_every_block_passes_the_advice_makes_the_schemes_differ(run, preset):
    summary = run(preset, 4)
    advice = note(summary, "Every block passed")
    assert not any("drops" in each for each in notes.notes_on_run(summary))
    assert run(preset, 40, *assignments_in(advice))["schemes"]["fixed/fixed"]["gain_pct"] > 1


def test_either_advice_for_more_drops_gives_them_at_fixed_rates(run):
    fixed_rates = "emulator.drop_slots=4", "ue.slow.modulation=64qam", "ue.fast.power_db=20"
    advice = note(run("near-far", 40, *fixed_rates), "drops")
    slots = int(re.search(r"--slots (\d+)", advice)[1])
    for better in (run("near-far", slots, *fixed_rates), run("near-far", 40, *fixed_rates, *assignments_in(advice))):
        assert better["drops"] >= 20 and better["schemes"]["fixed/fixed"]["gain_ci95_pct"]


@pytest.mark.slow
def test_with_link_adaptation_only_more_slots_are_advised_and_they_give_an_interval(run):
    short = run("demo", 100)
    advice = note(short, "Too few drops")
    assert short["schemes"]["fixed/fixed"]["gain_ci95_pct"] is None and "drop_slots" not in advice
    assert run("demo", int(re.search(r"--slots (\d+)", advice)[1]))["schemes"]["fixed/fixed"]["gain_ci95_pct"]


def test_the_advice_for_an_aclr_gives_one(run):
    advice = note(run("paper", 1), "There is no ACLR")
    assert 25 < run("paper", 1, *assignments_in(advice))["schemes"]["none/none"]["aclr_db"] < 40


def test_max_power_db_holds_the_other_links_while_one_ues_power_is_swept():
    def rises_db(power_db, **keys):
        (rows,) = Cell(scenario("trial-pluto", 1, schemes="none/none", ue__fast__power_db=power_db, **keys)).rows()
        return [row.rise_db for row in (*rows.uplink, rows.downlink[1])]

    level, raised = rises_db(0, ue__fast__max_power_db=10), rises_db(10, ue__fast__max_power_db=10)
    assert raised == pytest.approx([*level[:2], level[2] + 10], abs=1)
    assert rises_db(0)[0] - level[0] == pytest.approx(7.4, abs=1)  # 10 log10((1 + 10) / 2)


@pytest.mark.slow
def test_the_demo_ends_on_the_effect_and_a_report(tmp_path):
    done = command("run", "demo", "--slots", "400", "--report", "--out", str(tmp_path / "run"))
    *_, alg, fixed, learned, alone, _, last = done.stdout.splitlines()
    assert done.returncode == 0 and last.endswith(str(tmp_path / "run" / "report.html"))
    gains = [float(re.search(r"\+([\d.]+) +\+", line)[1]) for line in (alg, fixed, learned, alone)]
    assert gains == sorted(gains) and gains[0] > 8 and gains[2] > 30 and "Algorithm 1" in alg
    page = (tmp_path / "run" / "report.html").read_text()
    assert "<img" in page and "ACLR" in page


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["trial-pluto", "trial-usrp"])
def test_the_trial_presets_show_the_papers_gain(run, preset):
    summary = run(preset, 200, "schemes=none/none,alg1/alg2")
    assert summary["schemes"]["alg1/alg2"]["gain_ci95_pct"][0] > 3
    assert all(ue["bler"] < 0.05 for ue in summary["uplink"].values())
