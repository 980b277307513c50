"""Keeps the log of a cell with IP traffic in bounded space, by *folding* old slots' rows into sums."""
