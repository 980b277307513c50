"""A receiver's noise floor and DC offset."""

import numpy as np

from radios.interface import Capture, RadioError


def dc_offset(silence: Capture) -> complex:
    """From silence, since a signal's own subcarrier at DC would bias it."""
    return complex(np.mean(silence.samples.astype(np.complex128)))


def noise_power(silence: Capture) -> float:
    """Noise power per sample, from a capture made while nobody sent. A DC offset is not noise."""
    if silence.faults:
        raise RadioError(f"the noise floor cannot be measured: the capture is {', '.join(silence.faults)}")
    power = float(np.var(silence.samples.astype(np.complex128)))
    if not power > 0:
        raise RadioError("the noise floor cannot be measured: the receiver gives a constant")
    return power
