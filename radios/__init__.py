"""Moves samples; knows nothing of OFDM. Internal: `experiments` holds the public names."""
