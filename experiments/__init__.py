"""What a researcher does with the cell. These names are the whole Python API; later releases keep them."""

from experiments._trial import run, summary
from testbed.errors import BadInput, RunFailed

__all__ = ["BadInput", "RunFailed", "run", "summary"]
