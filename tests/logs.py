"""Run logs for tests. In most, every figure is chosen by the test."""

from contextlib import contextmanager

import numpy as np

from testbed.blobs import to_blob
from testbed.phy.score import Score
from testbed.runlog.rows import DownlinkRow, SlotRows, Snapshot, UplinkRow
from testbed.runlog.summary import summarise
from testbed.runlog.writer import RunWriter
from testbed.runtime.inprocess import simulate
from tests.support import scenario

UES, SCHEMES = ("slow", "fast"), ("none/none", "alg1/none", "none/alg2", "alg1/alg2")


@contextmanager
def writer(directory):
    """The run is complete with as many slots as it is given."""
    with RunWriter(directory, scenario("paper")) as log:
        for name in ("gnb", *UES):
            log.add_node(name, 1, "loopback")
        yield log
        log.stop_early()


def good_bits(slot, ue, scheme):
    return 1000 * (1 + UES.index(ue)) + 100 * SCHEMES.index(scheme) + slot % 7


def windows(scheme):
    """(subcarrier, symbol), with one long window whose place tells the scheme."""
    lengths = np.zeros((120, 12), int)
    lengths[100, SCHEMES.index(scheme)] = 9
    return lengths


def rows(slot, down=None, up=None, block_errors=0, pictured=False):
    """`down` and `up` give the faults by UE."""
    made = SlotRows(slot, [], [], [])
    for ue in UES:
        for scheme in SCHEMES:
            fault = (down or {}).get(ue)
            score = Score(blocks=10, block_errors=block_errors, good_bits=good_bits(slot, ue, scheme))
            heard = (Score(), None, None, None) if fault else (score, 2.5, 20.0 + SCHEMES.index(scheme), 1.0)
            cfo_hz = None if fault else -350.0
            made.downlink.append(DownlinkRow(ue, fault, *heard, scheme, 1.0, 0.0, cfo_hz, None, None, level_dbfs=-21.0))
            if pictured:
                maps, symbols = (to_blob(windows(scheme) // n, "u1") for n in (1, 3)), np.array([1 - 0.5j, np.nan])
                made.latest.append(Snapshot(ue, scheme, *maps, None, b"", to_blob(symbols, "<c8")))
        for turn in ("none", "alg1"):
            made.uplink.append(UplinkRow(ue, (up or {}).get(ue), Score(), 0.5, 15.0, 0.0, turn, True, level_dbfs=-33.0))
    if pictured:
        spectrum = np.where(np.arange(512) == 256 + 100, -10, -60)  # a tone at 1.5 MHz
        made.spectra.update(dict.fromkeys(("gnb", *UES), to_blob(spectrum, "<f4")))
    return made


def summary_of(resolved, directory, **options):
    """Of a real run, as the command would log it, without the cost of its processes."""
    with RunWriter(directory, resolved) as log:
        for made in simulate(resolved, **options):
            log.add_slot(made, 0.1 * (made.slot + 1))
    return summarise(directory)
