"""What may befall a bench. Each fault returns a sentence on what it did, or None if its victim is not there."""

import random
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import psutil

from tools.night.bench import REMOTE_UE, Bench

Fault = Callable[[Bench], str | None]

_NODES = "gnb", REMOTE_UE, "fast"
_MISHAPS = {"pluto": ("stall", "reboot"), "usrp": ("stall", "receive error")}
_FREEZES_S = 2.0, 10.0  # on both sides of the 8 s after which a node is given up


def _kill(node: str, bench: Bench) -> str | None:
    if not (process := bench.process_of(node)):
        return None
    with suppress(psutil.NoSuchProcess):
        process.kill()
    if node == REMOTE_UE:
        bench.start_remote_ue()
    return f"{node} is killed"


def _freeze(node: str, seconds: float, bench: Bench) -> str | None:
    if not (process := bench.process_of(node)):
        return None
    with suppress(psutil.NoSuchProcess):
        process.suspend()
        try:
            time.sleep(seconds)
        finally:
            process.resume()
    return f"{node} is frozen for {seconds:.0f} s"


def _reset(node: str, draw: random.Random, bench: Bench) -> str | None:
    """One of the node's connections: to the controller, to another node, or to its radio."""
    connections = []
    if process := bench.process_of(node):
        with suppress(psutil.NoSuchProcess):
            connections = [each for each in process.net_connections("tcp") if each.status == psutil.CONN_ESTABLISHED]
    if not connections:
        return None
    chosen = draw.choice(connections)
    ports = ["sport", "=", f":{chosen.laddr.port}", "and", "dport", "=", f":{chosen.raddr.port}"]
    done = subprocess.run(["ss", "--kill", "-Htn", *ports], capture_output=True, text=True, timeout=10, check=True)
    if done.stderr:
        raise SystemExit(f"ss cannot reset a connection here: {done.stderr.strip()}")
    return f"a connection of {node} is reset" if done.stdout else None


def _radio(node: str, mishap: str, bench: Bench) -> str | None:
    return f"the radio of {node} has a {mishap}" if bench.befall_radio(node, mishap) else None


def faults(radio: str, draw: random.Random) -> Iterator[Fault]:
    """Without end. In each round every node is killed, and every other kind of fault befalls a node by chance."""
    while True:
        deck: list[Fault] = [partial(_kill, node) for node in _NODES]
        deck.append(partial(_freeze, draw.choice(_NODES), draw.uniform(*_FREEZES_S)))
        deck += [partial(_reset, node, draw) for node in draw.sample(_NODES, 2)]
        deck += [partial(_radio, draw.choice(_NODES), mishap) for mishap in _MISHAPS[radio]]
        draw.shuffle(deck)
        yield from deck
