"""A night in the lab: a sweep on emulated devices, with faults. `__main__.py` says how to run it."""
