"""Imports pyadi-iio and libiio, or says why they cannot be used."""

from importlib import import_module
from typing import Any

from radios.interface import MissingLibrary, RadioError

_PIP = "pip install pyadi-iio 'pylibiio>=0.25,<1'"
_APT = "apt install libiio0"


def load() -> tuple[Any, Any]:
    """The modules `iio` and `adi`."""
    try:
        iio = import_module("iio")
        if not hasattr(iio, "Context"):
            raise RadioError(f"the module `iio` is another project's, not libiio's. Fix: pip uninstall iio; {_PIP}")
        if tuple(iio.version[:1]) != (0,):
            raise RadioError(
                f"libiio {iio.version[0]}.x is not supported: it may not stop a buffer. Fix: {_APT}; {_PIP}"
            )
        return iio, import_module("adi")
    except ImportError as error:
        raise MissingLibrary(f"pyadi-iio is not installed ({error}). Fix: {_PIP}; {_APT}") from None
    except (OSError, AttributeError, TypeError) as error:
        # The binding looks up every function as it is imported, and fails on the first that is absent.
        raise RadioError(
            f"the C library libiio is missing, or does not match pylibiio ({error}). "
            f"Fix: use 0.x of both: {_APT}; {_PIP}"
        ) from None
