"""What one capture of a probe shows: the channel, both radios' IQ images, and the sender's leakage.

The sender's image mirrors the signal about the sender's carrier, and the listener's about its own. With
the carriers a few kHz apart the two are different signals, and least squares tells them apart.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from calibration.crystal import Offset
from calibration.probe import SPACING_HZ, WIDEST, Probe
from calibration.values import Complex, Packed, pack

LEAST_SEPARATION_HZ = 5e3
_PASSES = 3
_OVER_NOISE = 3.0
_SKIRTS = 3e-3  # of the probe's density: what phase noise and a changing channel can put beside it


@dataclass(frozen=True)
class Sounding:
    cfo_hz: float
    evm: float  # the power that a short channel does not explain, over the power that it does
    response: Packed  # on the probe's `frequencies_hz`, from the start of the capture's second lap
    tx_image: Packed  # the sender gives x + tx_image conj(x) + leakage, for samples x
    leakage: Packed
    rx_image: Packed  # the listener gives y + rx_image conj(y), for a signal y


def is_overlaid(samples: Complex, probe: Probe, offset: Offset, noise_power: float) -> bool:
    """Whether a foreign signal fell into a capture. It fills the bins that every probe leaves free, and unlike the
    probe's distortion it differs from lap to lap. `samples` are free of DC.
    """
    laps = offset.refined(samples, probe).laps(samples, probe)
    free = np.abs(np.fft.fftfreq(probe.period)) > WIDEST + 2 / probe.period
    changes = np.median(np.abs(np.diff(laps[:, free], axis=0)) ** 2, axis=1) / 2
    density = np.mean(np.abs(laps[:, probe.bins]) ** 2, axis=1).min()
    return bool(changes.max() > _OVER_NOISE * noise_power + _SKIRTS * density)


def analyse(samples: Complex, probe: Probe, offset: Offset) -> Sounding:
    """`samples` are free of DC. The images and the leakage mean something only for a wide probe."""
    offset = offset.refined(samples, probe)
    laps, sent = offset.laps(samples, probe), probe.spectrum
    used = np.append(probe.bins, 0)
    mirrored = np.roll(sent[::-1], 1).conj()
    carrier = np.sqrt(probe.period) * (np.arange(probe.period) == 0)

    response = probe.smooth(laps.mean(axis=0)[probe.bins] / sent[probe.bins])
    explained = (response * sent)[probe.bins]
    evm = np.mean(np.abs(laps[:, probe.bins] - explained) ** 2) / (np.mean(np.abs(explained) ** 2) + 1e-300)

    faults: Complex = np.zeros(3, np.complex128)
    if probe.low_hz == -probe.high_hz:
        own_image, heard = offset.laps(samples.conj(), probe)[:, used], laps[:, used]
        for _ in range(_PASSES):
            causes = np.stack(np.broadcast_arrays((response * mirrored)[used], (response * carrier)[used], own_image))
            flat, rest = causes.reshape(3, -1), (heard - (response * sent)[used]).ravel()
            faults = linalg.lstsq(flat.conj() @ flat.T, flat.conj() @ rest, cond=1e-12)[0]
            response = probe.smooth((heard.mean(axis=0) - faults @ causes.mean(axis=1))[:-1] / sent[probe.bins])
    reported = response[np.rint(probe.frequencies_hz / SPACING_HZ).astype(int)]
    return Sounding(offset.cfo_hz, float(evm), pack(reported), *map(pack, faults))
