"""Evidence in, findings out. No other code words a diagnosis."""
