"""Hosts on a bridge, and faults between them. Only for tests that run in a network namespace of their own."""

import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.processes import isolated, wait_for
from tests.support import absent

CONTROLLER = "10.77.0.1:5600"


def need_firewall():
    if not shutil.which("nft") or subprocess.run(["unshare", "-rn", "nft", "add table inet trial"]).returncode:
        absent("it needs nftables, and the right to make a network namespace")


def shell(script, prefix=()):
    return subprocess.run([*prefix, "sh", "-ec", script], check=True, stdout=subprocess.PIPE, text=True).stdout


@contextmanager
def bridge():
    """This namespace is host 1."""
    assert isolated()
    shell("ip link add lab type bridge; ip addr add 10.77.0.1/24 dev lab; ip link set lab up")
    try:
        yield
    finally:
        shell("ip link del lab")


@contextmanager
def host(number):
    """The words that run a command on a new host."""
    with subprocess.Popen(["unshare", "-n", "cat"], stdin=subprocess.PIPE) as keeper:
        wait_for(lambda: Path(f"/proc/{keeper.pid}/ns/net").stat().st_ino != Path("/proc/self/ns/net").stat().st_ino)
        prefix = ["nsenter", "-n", "-t", str(keeper.pid)]
        shell(f"ip link add v{number} type veth peer name eth0 netns {keeper.pid}; ip link set v{number} master lab up")
        shell(f"ip link set lo up; ip addr add 10.77.0.{number}/24 dev eth0; ip link set eth0 up", prefix)
        try:
            yield prefix
        finally:
            shell(f"ip link del v{number}")


@contextmanager
def firewall(*rules):
    """These rules of nftables hold for what comes in to host 1."""
    chain = "; ".join(("type filter hook input priority 0", *rules))
    subprocess.run(["nft", f"table inet faults {{ chain input {{ {chain}; }}; }}"], check=True)
    try:
        yield
    finally:
        shell("nft delete table inet faults")


def client_ports(port):
    """Of the connections to this port of host 1."""
    lines = shell(f"ss -Htn state established sport = :{port}").splitlines()
    return {int(line.rpartition(":")[2]) for line in lines}


def resetting(port):
    """Each connection to this port is reset by the next packet that its client sends, which is lost.

    The server is not told, as when a router forgets a connection.
    """
    return firewall(*(f"tcp sport {each} tcp dport {port} reject with tcp reset" for each in client_ports(port)))
