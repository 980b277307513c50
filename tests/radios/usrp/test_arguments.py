import pytest

from radios.interface import RadioError
from radios.settings import Settings
from radios.usrp import arguments, library
from radios.usrp.descriptor import DRIVER
from testbed.errors import BadInput
from testbed.health.levels.weak_links import weakness
from tests.processes import called, sets
from tests.support import scenario

RATES = 7_680_000, 11_520_000, 15_360_000, 23_040_000, 30_720_000, 61_440_000


def real_radios(address, gain_db=20):
    """The overrides that give every node such a USRP."""
    nodes = "gnb", "ue.slow", "ue.fast"
    return {f"{node}.radio": f"usrp:{address}" for node in nodes} | {f"{node}.tx_gain_db": gain_db for node in nodes}


def master_hz(address, rate_hz=15_360_000):
    return float(arguments.complete(address, rate_hz)["master_clock_rate"])


@pytest.mark.parametrize(
    ("address", "wanted_hz"),
    [
        ("type=b200", 30.72e6),
        ("type=x300,addr=127.0.0.1", 184.32e6),
        ("type=n3xx,addr=127.0.0.1", 122.88e6),
        ("type=n3xx,product=n320,addr=127.0.0.1", 245.76e6),
        ("type=x4xx,addr=127.0.0.1", 245.76e6),
        ("type=n3xx,addr=127.0.0.1,master_clock_rate=153.6e6", 153.6e6),
    ],
)
def test_each_family_gets_a_master_clock_that_it_has(address, wanted_hz):
    assert master_hz(address) == wanted_hz


@pytest.mark.parametrize("rate_hz", RATES)
def test_a_b2xx_and_an_x3xx_divide_to_every_rate_and_the_b2xx_evenly_where_it_can(rate_hz):
    clock_hz = master_hz("type=b200", rate_hz)
    assert clock_hz <= 61.44e6 and (clock_hz % (2 * rate_hz) == 0 or clock_hz == rate_hz == 61.44e6)
    assert master_hz("type=x300,addr=127.0.0.1", rate_hz) % rate_hz == 0


def test_a_rate_that_no_master_clock_divides_to_is_refused_with_the_scenario():
    radios = real_radios("type=n3xx,addr=127.0.0.1")
    scenario("lab-usrp", **radios, carrier__sample_rate_hz=61.44e6)
    with pytest.raises(BadInput, match=r"radio of gnb.*cannot sample at 23\.04 MS/s.*122\.88 MHz"):
        scenario("lab-usrp", **radios, carrier__sample_rate_hz=23.04e6)


@pytest.mark.parametrize(
    ("address", "range_db", "cable_db"),
    [
        ("emulated", (0, 89.75), 65),
        ("type=b200,serial=31AB", (0, 89.75), 65),
        ("type=x300,addr=127.0.0.1", None, 0),
        ("type=n3xx,addr=127.0.0.1", None, 0),
        ("type=n3xx,product=n310,addr=127.0.0.1", (0, 65), 0),
        ("type=n3xx,product=n320,addr=127.0.0.1", (0, 60), 0),
        ("type=x4xx,addr=127.0.0.1", (0, 60), 0),
    ],
)
def test_only_a_b2xx_is_given_a_b2xxs_gains(address, range_db, cable_db):
    assert (DRIVER.tx_gain_range_of(address), DRIVER.cable_tx_gain_of(address)) == (range_db, cable_db)


@pytest.mark.parametrize(
    ("argument", "keys", "fix"),
    [
        ("clock_source=external", {}, 'Set clock_source = "external"'),
        ("clock=external", {"time_source": "external"}, 'Set clock_source = "external"'),
        ("time_source=gpsdo", {"clock_source": "gpsdo"}, 'Set time_source = "gpsdo"'),
        ("sync=external", {}, 'Set time_source = "external"'),
        ("clock=internal", {"clock_source": "gpsdo"}, 'its clock_source is gpsdo. Set clock_source = "internal"'),
        ("time_source=sfp0", {}, "set time_source beside its radio to one of internal, external, gpsdo"),
    ],
)
def test_a_reference_among_the_arguments_is_never_replaced_in_silence_uhd_650(monkeypatch, argument, keys, fix):
    monkeypatch.setattr(library, "load", lambda: pytest.fail("it must be refused before UHD is used"))
    with pytest.raises(RadioError, match=f"has {argument} among UHD's arguments.*{fix}"):
        DRIVER.open(Settings(f"usrp:type=emulated,addr=127.0.0.1,{argument}", 2.44e9, 15_360_000, **keys))


@pytest.mark.parametrize(("argument", "key"), [("clock=external", "clock_source"), ("sync=external", "time_source")])
def test_a_run_refuses_such_an_argument_before_anything_starts_unless_the_key_agrees(tmp_path, argument, key):
    address = f"type=emulated,addr=127.0.0.1,{argument}"
    done = called("run", "lab-usrp", "--out", tmp_path / "run", *sets(real_radios(address)))
    assert done.returncode == 2 and f"gnb has {argument}" in done.stderr and f'Set {key} = "external"' in done.stderr
    assert not (tmp_path / "run").exists()
    DRIVER.check_references(address, **{"clock_source": "internal", "time_source": "internal", key: "external"})


def test_a_gain_is_checked_against_the_range_of_that_usrp():
    scenario("lab-usrp", **real_radios("type=x4xx,addr=127.0.0.1", 60))
    with pytest.raises(BadInput, match=r"takes 0 to 60\. .* start at 0"):
        scenario("lab-usrp", **real_radios("type=x4xx,addr=127.0.0.1", 65))


@pytest.mark.parametrize(
    ("address", "advice"),
    [
        ("type=b200", "set gnb.tx_gain_db = 70 (it is 50)"),
        ("type=x4xx,addr=127.0.0.1", "set gnb.tx_gain_db = 60 (it is 50), and take out 10 dB of attenuation"),
        ("type=x300,addr=127.0.0.1", "from 50 as far as its radio allows, and take the rest out of the attenuation"),
    ],
)
def test_advice_on_a_weak_link_stays_within_the_range_of_that_usrp(address, advice):
    cell = scenario("lab-usrp", **real_radios(address, 50))
    assert weakness(cell, "gnb", "slow", 5.0, unheard=False).endswith(advice)
