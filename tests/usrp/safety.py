"""A USRP gNB with Pluto UEs, stopped while the USRP is streaming."""

import pytest

from tests.devices import STOPS, assert_silent_after


@pytest.mark.parametrize("stop", STOPS)
def test_the_radios_are_silent_after_each_kind_of_stop_uhd_253(tmp_path, stop):
    assert_silent_after(stop, "lab-mixed", tmp_path)
