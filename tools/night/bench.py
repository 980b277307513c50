"""The processes of one sweep: the controller with its gNB and one UE, a remote UE, and the emulator."""

import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil

REMOTE_UE = "slow"
_TESTBED = [sys.executable, "-c", "from experiments.cli import main; main()"]
_EXIT_S = 30


class Bench:
    """All print to one log beside the sweep's directory. None outlives the `with` block."""

    def __init__(self, out: Path, sweep_words: list[str]) -> None:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._address = f"127.0.0.1:{probe.getsockname()[1]}"
        self.log_path, self._started = out.with_suffix(".log"), list[subprocess.Popen[str]]()
        remote = ["--remote", f"{REMOTE_UE},emulator", "--listen", self._address]
        self.sweep = self._start([*_TESTBED, "sweep", *sweep_words, *remote, "--out", str(out)])
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._air = self._start([sys.executable, "-m", "tools.night.air", self._address], **pipes)
        self.start_remote_ue()

    def _start(self, command: list[str], **pipes: Any) -> "subprocess.Popen[str]":
        with self.log_path.open("a") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log} | pipes
            self._started.append(subprocess.Popen(command, text=True, **streams))
        return self._started[-1]

    def start_remote_ue(self) -> None:
        self._remote_ue = self._start([*_TESTBED, "ue", REMOTE_UE, "--controller", self._address])

    def process_of(self, node: str) -> psutil.Process | None:
        """None while the node has none, as between two points."""
        with suppress(psutil.NoSuchProcess):
            if node == REMOTE_UE:
                return psutil.Process(self._remote_ue.pid) if self._remote_ue.poll() is None else None
            for child in psutil.Process(self.sweep.pid).children():
                if node in child.cmdline():
                    return child
        return None

    def befall_radio(self, node: str, mishap: str) -> bool:
        """False if the node has no radio just now."""
        assert self._air.stdin and self._air.stdout
        with suppress(BrokenPipeError):
            print(node, mishap, sep="\t", file=self._air.stdin, flush=True)
        return self._air.stdout.readline() == "done\n"

    def stragglers(self) -> list[str]:
        """Once the sweep has ended: the remote nodes that do not exit by themselves."""
        left = []
        for name, process in ((REMOTE_UE, self._remote_ue), ("the emulator", self._air)):
            try:
                process.wait(_EXIT_S)
            except subprocess.TimeoutExpired:
                left.append(name)
        return left

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._started:  # the controller's own nodes end with it
            process.kill()
            process.wait(_EXIT_S)
