"""Captures in, corrections out. Internal: `experiments` holds the public names."""
