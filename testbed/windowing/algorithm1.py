"""Peköz et al., Algorithm 1, in its differential form: a transmit window length for every RE.

A trial changes a few prefix samples. A table gives what each of those samples adds to every RE of
the group, through that RE's channel, so no trial rebuilds the waveform.
"""

from collections.abc import Sequence

import numpy as np

from testbed.phy.arrays import Ints
from testbed.windowing.groups import Groups
from testbed.windowing.kernels import lengthen
from testbed.windowing.transmit import Downlink


def choose_windows(downlinks: Sequence[Downlink]) -> list[Ints]:
    """Each UE's window lengths, (subcarrier, symbol)."""
    groups = Groups(downlinks)
    needed = [each.cap_bits if np.isfinite(each.cap_bits) else 0.0 for each in downlinks]
    capacity = np.log2(1 + groups.victims.signal / (1 + (groups.errors**2).sum(axis=1)))
    excess = capacity - np.repeat(needed, np.diff(groups.victims.bounds))
    lengths = [
        lengthen(order, groups.jumps[group], groups.shapes, groups.sources(group), groups.victims, groups.errors[group])
        for group, order in enumerate(np.argsort(-excess, axis=1, kind="stable"))
    ]
    return groups.scatter(np.array(lengths))
