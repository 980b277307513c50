"""Fills Numba's cache: `python -m tests.warm_up`. Otherwise every process of the first tests compiles the same kernels.

Two processes take a half each. A kernel that they miss is compiled by the first test that needs it.
"""

import os
from concurrent.futures import ProcessPoolExecutor


def receivers():
    from testbed.runtime.inprocess import simulate
    from tests.support import scenario

    for keys in ({}, {"gnb__frontend__clock_ppm": 1, "ue__slow__code": "ldpc"}):
        list(simulate(scenario(slots=2, schemes="none/none", **keys)))


def windows():
    import numpy as np

    from testbed.phy import transport
    from testbed.phy.channel.impulse_response import ImpulseResponse
    from testbed.windowing import search, weights
    from testbed.windowing.fast import algorithm1, algorithm2
    from testbed.windowing.ramps import receive_ramps, transmit_ramps
    from testbed.windowing.transmit import Downlink, apply_windows
    from testbed.windowing.victims import ModelledUe
    from tests.support import link

    layout, grid = link().layout, transport.build(link(), 0, "key").grid
    ramps = receive_ramps(layout, "optimised")
    downlink = Downlink(layout, grid, transmit_ramps(layout, "optimised"), ImpulseResponse(np.array([0, 9, 1j])))
    (lengths,) = algorithm1.choose_windows([downlink])
    algorithm2.choose_windows(layout, apply_windows(layout, grid, downlink.ramps, lengths), ramps, (11, 3))
    receiver = ModelledUe(downlink, weights.of_lengths(layout, ramps, np.ones((len(grid), 1), int)))
    search.choose_windows([downlink], [receiver])


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with ProcessPoolExecutor(2) as pool:
        for half in [pool.submit(receivers), pool.submit(windows)]:
            half.result()
