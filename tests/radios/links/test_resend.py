"""Two `Resender`s on a connection that breaks at any moment."""

from collections import deque

from hypothesis import given, settings
from hypothesis import strategies as st

from radios.links import resend
from radios.links.resend import Resender, header_of, parts_of


class Pair:
    """A frame that is on its way when the connection breaks is lost. Each end notices the new one in its own time."""

    def __init__(self):
        self.ends = [Resender(b"12345678"), Resender(b"12345678")]
        self.under_way = [deque(), deque()]  # from each end
        self.sent, self.delivered, self.unaware = [[], []], [[], []], set()

    def send(self, end):
        self.sent[end].append([b"message", bytes(len(self.sent[end]))])
        self.under_way[end] += self.ends[end].send(self.sent[end][-1])

    def deliver(self, end):
        if self.under_way[end]:
            frame = self.under_way[end].popleft()
            is_next, answers = self.ends[1 - end].take(header_of(frame), len(frame))
            self.under_way[1 - end] += answers
            if is_next:
                self.delivered[end].append(parts_of(frame))

    def reset(self, _):
        self.under_way, self.unaware = [deque(), deque()], {0, 1}

    def notice(self, end):
        if end in self.unaware:
            self.unaware.remove(end)
            self.under_way[end] += self.ends[end].resend()

    def settle(self):
        for end in (0, 1):
            self.notice(end)
            self.under_way[end].append(self.ends[end].acknowledgement(asks=True))
        while any(self.under_way):
            self.deliver(0)
            self.deliver(1)


STEPS = st.sampled_from(["send", "send", "deliver", "deliver", "reset", "notice"])


@settings(max_examples=300)
@given(st.lists(st.tuples(STEPS, st.integers(0, 1))))
def test_each_message_arrives_once_and_in_order(steps):
    pair = Pair()
    for step, end in steps:
        getattr(pair, step)(end)
        assert all(got == sent[: len(got)] for got, sent in zip(pair.delivered, pair.sent, strict=True))
    pair.settle()
    assert pair.delivered == pair.sent
    assert all(end.settled and end.unacknowledged_bytes == 0 for end in pair.ends)


def test_a_one_way_stream_is_acknowledged_without_being_asked():
    pair = Pair()
    for _ in range(1000):
        pair.send(0)
        pair.deliver(0)
        pair.deliver(1)
    assert len(pair.ends[0].resend()) < 50


def test_what_is_kept_for_an_absent_peer_is_bounded():
    end = Resender(b"12345678")
    frames = [frame for _ in range(resend.MOST_UNACKNOWLEDGED + 5) for frame in end.send([b"x"])]
    assert end.full and len(frames) == end.unacknowledged_bytes == resend.MOST_UNACKNOWLEDGED


@given(st.binary(max_size=80))
def test_other_bytes_are_no_frame_of_a_link(junk):
    assert header_of(b"{" + junk) is None
