"""The `fault` of a row of the log, such as `"gnb: late, slow: no beacon"`, and the words that the controller adds."""

from collections.abc import Iterable

SILENT = "silent"  # nothing arrives from this node's transmitter
DEAF = "deaf"  # nothing arrives at this node's receiver
NO_DOWNLINK = "no downlink"  # one of those two on this UE's downlink, and the data cannot tell which
NO_UPLINK = "no uplink"
NO_SYNC = "no sync"  # this node did not find a burst that arrived as strong as ever
JAMMED = "jammed"  # a foreign signal hid the beacon from this UE

Fault = tuple[str, str]  # the node, and the word


def describe(faults: Iterable[Fault]) -> str | None:
    """
    >>> describe([("gnb", "late"), ("slow", "no beacon")])
    'gnb: late, slow: no beacon'
    """
    return ", ".join(f"{node}: {word}" for node, word in dict.fromkeys(faults)) or None


def blamed(fault: str, outage: bool = False) -> list[Fault]:
    """
    >>> blamed("gnb: late, slow: no beacon")
    [('gnb', 'late'), ('slow', 'no beacon')]
    >>> blamed("slow: no beacon", outage=True)
    [('slow', 'outage')]
    """
    parts = [each.rpartition(": ") for each in fault.split(", ")]
    return [(node, "outage" if outage else word) for node, _, word in parts]
