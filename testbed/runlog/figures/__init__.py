"""The parts of a summary, each read from the log."""
