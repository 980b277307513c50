"""The emulator is given one cause of a poor channel at a time, and the warning must name that one alone."""

import pytest

from experiments.sweep.point import compute
from testbed.health.causes import finding
from testbed.health.poor_csi import with_poor_csi
from testbed.runlog.summary import summarise
from tests.support import scenario

CAUSES = ("is weak", "km/h", "not reciprocal", "drop_slots", "calibrate", "transmit cable", "were lost")
UNEVEN = {"ue.slow.frontend.tx_ripple_db": 10, "ue.slow.frontend.rx_ripple_db": 10}


def summary_of(directory, preset, changes):
    trial = scenario(preset, slots=6, schemes="none/none", **{"emulator.drop_slots": 1} | changes)
    (directory / "run.sqlite").write_bytes(compute(trial.model_dump_json(), None, None))
    return summarise(directory)


def poor_channels(summary, *others):
    return [each.warning for each in with_poor_csi(list(others), summary)]


def named(warnings):
    (warning,) = (each for each in warnings if "downlink of slow" in each)
    return [cause for cause in CAUSES if cause in warning]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"ue.slow.channel.snr_db": -3}, "is weak"),
        # Jakes gives an error of -4 dB after the 72 us between, so that six drops stay well above the limit of -10 dB.
        ({"ue.slow.channel.speed_kmh": 400, "carrier.frequency_hz": 6e9}, "km/h"),
        ({"ue.slow.channel.reciprocal": False}, "not reciprocal"),
        ({"gnb.csi": "feedback"}, "drop_slots"),
    ],
)
def test_ideal_radios_are_never_told_to_calibrate(tmp_path, changes, cause):
    assert named(summary_of(tmp_path, "high-snr", changes)["warnings"]) == [cause]


def test_faulty_radios_are_told_to_calibrate_unless_the_log_has_another_cause(tmp_path):
    summary = summary_of(tmp_path, "faulty-bench", UNEVEN)
    assert named(summary["warnings"]) == ["calibrate"]
    assert named(poor_channels(summary | {"calibrated": True})) == []
    assert named(poor_channels(summary, finding("silent-transmitter", "gnb", 3, 3, ""))) == ["transmit cable"]
    for change, cause in (({"sinr_db": 2.0}, "is weak"), ({"missed_slots": 3}, "were lost")):
        uplink = summary["uplink"] | {"slow": summary["uplink"]["slow"] | change}
        assert named(poor_channels(summary | {"uplink": uplink})) == [cause]
