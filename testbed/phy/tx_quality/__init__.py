"""What TS 38.104 asks of a base station's transmitter, measured on samples. It is no conformance test."""
