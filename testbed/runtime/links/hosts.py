"""Which nodes run on other hosts, and the keys that let them in."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.auth.certs import load_certificate

from radios import wire
from radios.interface import RadioError
from testbed.cell import CONTROLLER
from testbed.errors import BadInput

_KEY = re.compile(rb"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")  # Z85
_MAX_KEY_BYTES = 16_384


@dataclass(frozen=True)
class Hosts:
    """The nodes that are started by hand, and the controller's address and keys for them. By default, none."""

    remote: tuple[str, ...] = ()
    listen: str | None = None
    keys: wire.KeyPair | None = None
    admitted: dict[str, str] = field(default_factory=dict)  # the node that each public key belongs to
    in_series: bool = False  # more runs follow, so the nodes wait for the next until `release_nodes` is called


def checked_address(text: str, keyed: bool, any_port: bool = False) -> str:
    """The address in its one spelling. Raises BadInput, also for one off loopback without keys."""
    try:
        address = wire.spell_address(text, any_port)
        wire.require_keys(address, keyed)
    except (ValueError, RadioError) as error:
        raise BadInput(str(error)) from None
    return address


def plan(nodes: Iterable[str], remote: Iterable[str], listen: str | None, keys: Path | None) -> Hosts:
    """From `--remote`, `--listen` and `--keys`. Raises BadInput if they do not fit each other or the nodes."""
    nodes, remote = list(nodes), tuple(dict.fromkeys(remote))
    if unknown := [name for name in remote if name not in nodes]:
        raise BadInput(f"--remote {unknown[0]}: this scenario's nodes are {', '.join(nodes)}")
    if bool(remote) != bool(listen) or (keys and not listen):
        raise BadInput("nodes on other hosts need both --remote, to name them, and --listen, to give them an address")
    if not listen:
        return Hosts()
    address = checked_address(listen, keys is not None)
    if keys is None:
        return Hosts(remote, address)
    admitted = {public_key(keys, name): name for name in remote}
    if len(admitted) < len(remote):
        raise BadInput(f"two nodes have the same key in {keys}; make one for each")
    return Hosts(remote, address, own_keys(keys, CONTROLLER), admitted)


def _read(path: Path, advice: str) -> tuple[bytes, bytes | None]:
    if not os.path.lexists(path):
        raise BadInput(f"there is no {path}: {advice}")
    try:
        keys = load_certificate(path) if path.stat().st_size < _MAX_KEY_BYTES else (b"", None)
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror or 'it is not a file'}") from None
    except (ValueError, IndexError):
        keys = b"", None
    if not _KEY.fullmatch(keys[0]) or (
        keys[1] and not (_KEY.fullmatch(keys[1]) and zmq.curve_public(keys[1]) == keys[0])
    ):
        raise BadInput(f"{path} is not a key as `testbed keygen` writes it")
    return keys


def public_key(directory: Path, name: str) -> str:
    """That of `NAME.key`, in Z85. Raises BadInput."""
    return _read(directory / f"{name}.key", f"copy it from the host on which `testbed keygen {name}` was run")[
        0
    ].decode()


def own_keys(directory: Path, name: str) -> wire.KeyPair:
    """Those of `NAME.key_secret`. Raises BadInput."""
    path = directory / f"{name}.key_secret"
    public, secret = _read(path, f"make it with `testbed keygen {name} --out {directory}`")
    if not secret:
        raise BadInput(f"{path} holds no secret key")
    return wire.KeyPair(public.decode(), secret.decode())


def make_keys(directory: Path, names: list[str]) -> list[Path]:
    """ZeroMQ's certificate format. Its own writer would overwrite a key, and leave the secret readable."""
    files = {}
    for name in names:
        if not re.fullmatch(r"\w[\w-]{0,31}", name):
            raise BadInput(f"{name!r} is not a node's name")
        pair = wire.KeyPair.generate()
        public = f'curve\n    public-key = "{pair.public}"\n'
        files[directory / f"{name}.key"] = public, 0o644
        files[directory / f"{name}.key_secret"] = f'{public}    secret-key = "{pair.secret}"\n', 0o600
    try:
        if taken := [path for path in files if os.path.lexists(path)]:
            raise BadInput(f"{taken[0]} exists already; remove it first to replace that key")
        directory.mkdir(parents=True, exist_ok=True)
        for path, (text, mode) in files.items():
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                file.write(text)
    except OSError as error:
        raise BadInput(f"cannot write keys to {directory}: {error.strerror}") from None
    return list(files)
