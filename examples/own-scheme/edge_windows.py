"""Half a prefix of window on the outer quarters of each band, and none in its middle."""

import numpy as np


def edge_lengths(ue):
    lengths = np.zeros(ue.grid.shape, int)
    quarter = len(ue.subcarriers) // 4
    lengths[:quarter] = lengths[-quarter:] = ue.prefixes.min() // 2
    return lengths


def transmit(ues):
    return [edge_lengths(ue) for ue in ues]


def receive(ue):
    return edge_lengths(ue)
