"""Finds the schemes that other installed packages offer, as entry points. It imports none of them."""

from importlib.metadata import EntryPoint, entry_points

TRANSMIT_GROUP = "sdr_testbed.transmitters"
RECEIVE_GROUP = "sdr_testbed.receivers"
_INSTALLED = entry_points()


def _by_name(group: str) -> dict[str, list[EntryPoint]]:
    found: dict[str, list[EntryPoint]] = {}
    for each in _INSTALLED.select(group=group):
        found.setdefault(each.name, []).append(each)
    return found


def package(part: EntryPoint) -> str:
    return part.dist.name if part.dist else part.module


TRANSMITTERS = _by_name(TRANSMIT_GROUP)
RECEIVERS = _by_name(RECEIVE_GROUP)
