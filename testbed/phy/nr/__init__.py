"""NR's shared-channel coding. Nothing is imported here, so that reading `mcs` does not load Numba."""
