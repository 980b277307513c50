"""What the controller saw happen to a node. An incident states a fact, and leaves its cause to the findings."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal[
    "died",  # its process ended, or was stopped by a signal
    "frozen",  # its process was there but did not run, or did not get on with its work
    "halted",  # its process did not run for some seconds, and stayed in the cell
    "radio",  # its radio raised an error
    "unreachable",  # the controller or the gNB lost contact with it, and does not know why
    "closed",  # its host closed its connections, and they were not made again
    "reset",  # a connection of its own broke, and was made again
    "refused",  # a new process of it could not be let in
    "no report",  # a report of it could not be read
    "garbled",  # its reports could not be read for so long that it was given up
    "rejoined",  # it is back, in the process that it had
    "restarted",  # it is back, in a new process
]


@dataclass(frozen=True)
class Incident:
    kind: Kind
    node: str
    slot: int  # the first that it can have cost; for a node that is back, the first that it takes part in again
    message: str  # the fact as the user is told it, without a full stop
