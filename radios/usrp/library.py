"""Imports UHD, or says why it cannot be used."""

import io
import re
import sys
from contextlib import redirect_stderr
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from radios.interface import MissingLibrary, RadioError

# UHD's own errors all arrive as the first. Its bindings turn those of C++'s library into the others.
ERRORS = RuntimeError, ValueError, IndexError, OverflowError, MemoryError

_CONDA = "take Python and UHD from conda-forge, as docs/lab.md shows"
_INSTALL = (
    "apt install python3-uhd uhd-host, and make the environment with /usr/bin/python3 -m venv "
    f"--system-site-packages. If that Python is older than 3.11, as on Ubuntu 22.04, {_CONDA}. On Linux, pip has no UHD"
)
_LEAST_MINOR = 11  # of Python 3, for the testbed
_NO_NUMPY_1 = (
    "NumPy 1 does not support Python 3.13 or later. Fix: use a UHD that was built for NumPy 2, "
    "or Python 3.11 or 3.12 with a UHD that was built for it"
)
_SYSTEM_PACKAGE = Path("/usr/lib/python3/dist-packages/uhd")


def _advice() -> str:
    """For a UHD that cannot be imported. The system's works only with the Python that it was built for."""
    names = " ".join(path.name for path in _SYSTEM_PACKAGE.glob("libpyuhd*"))
    minors = [int(minor) for minor in re.findall(r"cpython-3(\d+)", names)]
    if not minors or sys.version_info[1] in minors:
        return f"Fix: {_INSTALL}"
    fix = _CONDA if max(minors) < _LEAST_MINOR else _INSTALL
    return f"The system's UHD is for Python 3.{max(minors)}, and this is 3.{sys.version_info[1]}. Fix: {fix}"


@cache
def _attempt() -> Any:
    """The module or an error. Only the first import shows the mismatch, so the outcome is kept."""
    complaints = io.StringIO()
    outcome: Any
    try:
        with redirect_stderr(complaints):
            outcome = import_module("uhd")
    except ImportError as error:
        kind = MissingLibrary if error.name == "uhd" else RadioError
        outcome = kind(f"UHD's Python module cannot be imported ({error}). {_advice()}")
    # Built for NumPy 1, it prints a traceback under NumPy 2, carries on, and crashes at the first sample.
    if "_ARRAY_API" in complaints.getvalue():
        fix = "Fix: pip install 'numpy<2'" if sys.version_info < (3, 13) else _NO_NUMPY_1
        return RadioError(f"UHD was built for NumPy 1, and would crash under NumPy {np.__version__}. {fix}")
    if not isinstance(outcome, RadioError) and not hasattr(outcome, "usrp"):
        return RadioError(f"the module `uhd` is not Ettus's UHD. Fix: {_INSTALL}")
    return outcome


def load() -> Any:
    """The module `uhd`. Raises RadioError, with the fix."""
    if isinstance(outcome := _attempt(), RadioError):
        raise outcome
    return outcome


def reason(error: Exception) -> str:
    """What UHD said, on one line."""
    return " ".join(str(error).split()) or type(error).__name__
