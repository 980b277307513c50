"""A node's captures, with those marked that its radio has handed over before."""

from dataclasses import replace
from typing import cast

import numpy as np

from radios.interface import Capture, Device, Fault, TimedDevice
from testbed.nodes.reports import STALE

_REMEMBERED = 256  # captures; a Pluto has at most 64 kernel buffers
_COMPARED = 256  # samples at the start of each
_LEAST_CHANGES = 64  # from one of them to the next. An ADC whose noise is below its last bit repeats itself by chance


def spoilt(capture: Capture, fault: str) -> Capture:
    """With a fault that the node has found, and that says more than any of the radio's."""
    return replace(capture, faults=(cast(Fault, fault),))


class Listener:
    """Noise never repeats, so a capture that starts bit for bit as an earlier one did is that one again."""

    def __init__(self, radio: Device) -> None:
        self._radio = radio
        self._starts: dict[bytes, int | None] = {}  # the time that was asked for, by a capture's first samples

    def capture(self, count: int) -> Capture:
        """As `Device.capture`."""
        return self._checked(self._radio.capture(count), None)

    def receive(self, start_sample: int, count: int) -> Capture:
        """As `TimedDevice.receive`. The same time may be asked for again."""
        assert isinstance(self._radio, TimedDevice)
        return self._checked(self._radio.receive(start_sample, count), start_sample)

    def _checked(self, capture: Capture, start_sample: int | None) -> Capture:
        head = capture.samples[:_COMPARED]
        if np.count_nonzero(head[1:] != head[:-1]) < _LEAST_CHANGES:
            return capture
        key = head.tobytes()
        if key in self._starts and (start_sample is None or start_sample != self._starts[key]):
            return spoilt(capture, STALE)
        self._starts[key] = start_sample
        if len(self._starts) > _REMEMBERED:
            del self._starts[next(iter(self._starts))]
        return capture
