from types import SimpleNamespace

from radios import deadline


def test_time_spent_suspended_does_not_count(monkeypatch):
    clock = iter([0.0, 0.9, 3600.0, 3600.9, 3601.8])
    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    wait = deadline.Deadline(3.0)
    assert [wait.expired() for _ in range(4)] == [False, False, False, True]
