"""TUN devices and namespaces. `test_network.py` runs this file where it can touch none of the host's."""

import json
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from testbed.errors import BadInput
from testbed.runtime.network import attachment, namespace, tun
from testbed.scenario.traffic import Network
from tests.processes import isolated

pytestmark = pytest.mark.skipif(not isolated(), reason="it needs a network namespace of its own")
NAMESPACES = Path("/run/netns")
OPEN = "from testbed.runtime.network import tun\nwith tun.opened('testbed0', '10.45.0.2', {netns!r}): {then}"
KILL = "import os; os.kill(os.getpid(), 9)"


def ip(words):
    return subprocess.run(["ip", *words.split()], check=True, capture_output=True, text=True).stdout


def python(netns, then, prefix=()):
    words = [*prefix, sys.executable, "-c", OPEN.format(netns=netns, then=then)]
    return subprocess.run(words, capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize(("family", "peer"), [(socket.AF_INET, "10.45.0.1"), (socket.AF_INET6, "fd45::10.45.0.1")])
def test_the_device_gives_the_users_packets_alone_and_leaves_nothing(family, peer):
    with tun.opened("testbed0", "10.45.0.2", "made") as device, namespace.held("made") as where:
        assert isolated() and "fe80" not in ip("-n made address")
        with namespace.inside(where, lambda: socket.socket(family, socket.SOCK_DGRAM)) as user:
            user.sendto(b"hello", (peer, 9))
        assert device.read().endswith(b"hello") and device.read() is None
        with pytest.raises(BadInput, match="`netns` of their own"), tun.opened("testbed0", "10.45.0.3", "made"):
            pass
        assert (NAMESPACES / "made").exists()
    assert not (NAMESPACES / "made").exists()


def test_what_the_user_made_stays_as_it_was():
    ip("netns add users")
    ip("-n users tuntap add testbed0 mode tun")
    before = ip("-n users -brief address")
    with tun.opened("testbed0", "10.45.0.2", "users"):
        assert "10.45.0.2/24" in ip("-n users address show up")
    assert ip("-n users -brief address") == before


def test_leftovers_of_a_kill_are_used_and_then_removed():
    assert python("killed", KILL).returncode == -9
    (NAMESPACES / "half-made").write_text(namespace.MARK)
    for name in ("killed", "half-made"):
        assert (NAMESPACES / name).exists()
        with tun.opened("testbed0", "10.45.0.2", name):
            assert "10.45.0.2" in ip(f"-n {name} address")
        assert not (NAMESPACES / name).exists()


def test_a_namespace_of_an_earlier_release_goes_with_its_file():
    ip("netns add earlier")
    subprocess.run(["ip", "-n", "earlier", "link", "set", "lo", "alias", "made by testbed"], check=True)
    with tun.opened("testbed0", "10.45.0.2", "earlier"):
        pass
    assert not (NAMESPACES / "earlier").exists()


@pytest.mark.parametrize("by_ip", [True, False])
def test_a_users_namespace_that_the_run_cannot_see_is_not_deleted(by_ip):
    name = f"unseen-{by_ip}"
    if by_ip:
        ip(f"netns add {name}")
    else:
        NAMESPACES.mkdir(exist_ok=True)
        (NAMESPACES / name).touch()
        subprocess.run(["unshare", f"--net={NAMESPACES / name}", "true"], check=True)
    ip(f"-n {name} tuntap add mine mode tun")
    done = python(name, "print('open')", ["unshare", "-m", "sh", "-c", f'umount {NAMESPACES / name} && "$@"', "sh"])
    assert f"ip netns delete {name}" in done.stderr if by_ip else done.stdout == "open\n", done.stderr
    assert "mine" in ip(f"-n {name} link")


def customise(netns):
    for words in ("link set testbed0 mtu 4000", "address add 192.0.2.7/24 dev testbed0"):
        ip(f"-n {netns} {words}")
    for words in ("198.51.100.0/24 via 10.45.0.1", "2001:db8::/64 via fd45::10.45.0.1"):
        ip(f"-n {netns} route add {words}")
    return settings(netns)


def settings(netns):
    (link,) = json.loads(ip(f"-n {netns} -json address show testbed0"))
    routes = [route for family in "46" for route in json.loads(ip(f"-n {netns} -{family} -json route"))]
    return link["mtu"], {each["local"] for each in link["addr_info"]}, {(r["dst"], r.get("gateway")) for r in routes}


@pytest.mark.parametrize("users_device", [False, True])
def test_what_the_user_set_outlasts_a_rejoin_and_a_killed_node(users_device):
    netns = f"restart-{users_device}"
    ip(f"netns add {netns}")
    if users_device:
        ip(f"-n {netns} tuntap add testbed0 mode tun")
    devices = ip(f"-n {netns} -brief link")
    with attachment.prepared({"slow": Network(address="10.45.0.2", netns=netns, tun="testbed0")}):
        with tun.opened("testbed0", "10.45.0.2", netns) as first:
            before = customise(netns)
        assert python(netns, KILL).returncode == -9
        assert python(netns, "pass").returncode == 0
        with tun.opened("testbed0", "10.45.0.2", netns) as device, namespace.held(netns) as where:
            assert settings(netns) == before and before[0] == 4000
            with namespace.inside(where, lambda: socket.socket(type=socket.SOCK_DGRAM)) as user:
                user.sendto(bytes(3000), ("198.51.100.1", 9))
            assert first.read() is None and 3028 in map(len, iter(device.read, None))
    assert ip(f"-n {netns} -brief link") == devices and "10.45.0.2" not in ip(f"-n {netns} address")


def test_a_lone_node_that_was_killed_finds_its_settings_and_another_cell_finds_none():
    ip("netns add alone")
    assert python("alone", KILL).returncode == -9
    before = customise("alone")
    assert "only root" in python("alone", "pass", ["setpriv", "--bounding-set=-net_admin"]).stderr
    assert python("alone", KILL).returncode == -9 and settings("alone") == before
    for name, address in (("testbed0", "10.45.0.3"), ("other", "10.45.0.2")):
        with tun.opened(name, address, "alone"):
            assert re.findall(r"inet (10\S*)", ip("-n alone address")) == [f"{address}/24"]
        assert "POINTOPOINT" not in ip("-n alone link")
        assert python("alone", KILL).returncode == -9


def test_a_device_that_another_run_keeps_is_left_to_it():
    with tun.kept("testbed0", "10.45.0.2", "shared"):
        with pytest.raises(BadInput, match="in use"), tun.kept("testbed0", "10.45.0.3", "shared"):
            pass
        with tun.kept("other", "10.46.0.2", "shared"):
            assert "other" in ip("-n shared link")
        assert re.findall(r"\d: (\w+): <[^>]*POINTOPOINT", ip("-n shared link")) == ["testbed0"]


def test_without_the_privilege_the_refusal_gives_commands_that_work():
    unprivileged = ["setpriv", "--bounding-set=-net_admin,-sys_admin"]
    assert "Run: sudo " in python("denied", "pass", unprivileged).stderr
    commands = python(None, "pass", unprivileged).stderr.rpartition("made once: ")[2]
    assert f"tuntap add testbed0 mode tun user {os.getuid()}" in commands
    subprocess.run(["sh", "-ec", commands.replace("sudo ", "")], check=True)
    assert python(None, "print('open')", unprivileged).stdout == "open\n"
    ip("link delete testbed0")
