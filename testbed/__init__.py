"""The cell. Internal: `experiments` holds the public names."""
