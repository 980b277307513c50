"""The ring alone, behind a stand-in for UHD whose every sample is its own number."""

import queue
from types import SimpleNamespace

import numpy as np
import pytest

from radios.usrp import receiver

NONE, TIMEOUT = 0, 1


class Stream:
    def __init__(self):
        self.reads = queue.Queue()

    def issue_stream_cmd(self, command):
        if command.mode == "stop":
            self.reads.put(None)

    def recv(self, buffer, metadata, timeout_s):
        if (read := self.reads.get(timeout=10)) is None:
            self.reads.put(None)
        metadata.error_code, (metadata.time_spec, count) = (NONE, read) if read else (TIMEOUT, (0, 0))
        buffer[:count] = (metadata.time_spec + np.arange(count)) % 9973 / 1e4
        return count


@pytest.mark.parametrize("lost", [0, 70, 700])
def test_samples_keep_their_places_over_the_rings_end_and_after_a_gap(lost):
    first = 3 * receiver._RING - 1500
    types = SimpleNamespace(
        StreamCMD=lambda mode: SimpleNamespace(mode=mode),
        StreamMode=SimpleNamespace(start_cont="start", stop_cont="stop"),
        RXMetadata=SimpleNamespace,
        RXMetadataErrorCode=SimpleNamespace(none=NONE, timeout=TIMEOUT, late=2, overflow=8),
    )
    time = SimpleNamespace(ask=lambda: first - 2500, time_spec=int, host_s=float, follow=lambda stamp, _: stamp)
    time.glance = time.ask
    time.samples = lambda seconds: round(5e5 * seconds)
    ring = receiver.Receiver(SimpleNamespace(types=types), stream := Stream(), time)
    for start in (first, first + 1000 + lost, first + 2000 + lost):
        stream.reads.put((start, 1000))
    capture = ring.take(first, 3000 + lost, 10)
    ring.stop()
    wanted = (first + np.arange(3000 + lost)) % 9973 / 1e4
    wanted[1000 : 1000 + lost] = 0
    assert np.allclose(capture.samples, wanted) and capture.faults == ("overflow",) * bool(lost)
