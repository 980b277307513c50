"""Imports UHD, or says why it cannot be used."""

import io
from contextlib import redirect_stderr
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from radios.interface import MissingLibrary, RadioError

_INSTALL = (
    "apt install python3-uhd uhd-host, and make the environment with /usr/bin/python3 -m venv "
    "--system-site-packages. On Linux, pip has no UHD"
)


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
        outcome = kind(f"UHD's Python module cannot be imported ({error}). Fix: {_INSTALL}")
    # Built for NumPy 1, it prints a traceback under NumPy 2, carries on, and crashes at the first sample.
    if "_ARRAY_API" in complaints.getvalue():
        return RadioError(
            f"UHD was built for NumPy 1, and would crash under NumPy {np.__version__}. Fix: pip install 'numpy<2'"
        )
    if not isinstance(outcome, RadioError) and not hasattr(outcome, "usrp"):
        return RadioError(f"the module `uhd` is not Ettus's UHD. Fix: {_INSTALL}")
    return outcome


def load() -> Any:
    if isinstance(outcome := _attempt(), RadioError):
        raise outcome
    return outcome
