"""A recording played into the air."""

import math

import numpy as np

from radios.emulator.config import AirConfig
from radios.emulator.fading import Complex


def interference(config: AirConfig, radio: str, start_sample: int, count: int) -> Complex | None:
    """Like the noise it is a function of time, so paired schemes meet the same."""
    if config.interferer is None or radio not in config.interferer.radios:
        return None
    loop = np.frombuffer(config.interferer.samples, "<c8")
    return loop[(start_sample + np.arange(count)) % len(loop)].astype(np.complex128) * math.sqrt(config.noise_power)
