"""The fault simulator: the real controller, nodes and links, in virtual time, with faults that a seed draws."""
