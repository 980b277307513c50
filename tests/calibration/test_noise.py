import numpy as np
import pytest

from calibration.noise import noise_power
from radios.interface import Capture, RadioError
from tests.support import noise


def test_noise_power_ignores_dc():
    samples = 0.01 * noise(np.random.default_rng(0), 20_000) + 0.3
    assert noise_power(Capture(samples.astype(np.complex64), 0)) == pytest.approx(1e-4, rel=0.03)


@pytest.mark.parametrize(("faults", "cause"), [((), "constant"), (("clipped",), "clipped")])
def test_a_useless_capture_is_refused(faults, cause):
    with pytest.raises(RadioError, match=cause):
        noise_power(Capture(np.zeros(100, np.complex64), 0, faults))
