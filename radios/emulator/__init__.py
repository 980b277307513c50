"""Emulated air: fading links and noise on a virtual clock."""
