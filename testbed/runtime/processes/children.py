"""The node processes that a controller starts on its own host."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Protocol, Self

GRACE_S = 5.0  # for a process to silence its radio
# The nodes are the parallelism. Library threads would only fight them for the cores.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def prefer_throughput() -> None:
    """Keep this process's threads from interrupting a busy one when they wake: each switch costs warm caches."""
    for thread in Path("/proc/self/task").iterdir():
        with suppress(OSError):
            os.sched_setscheduler(int(thread.name), os.SCHED_BATCH, os.sched_param(0))


def death(name: str, pid: int, status: int) -> str:
    """A sentence on a process that has ended with this status, which is below 0 for a signal."""
    how = f"by signal {-status} ({signal.strsignal(-status)})" if status < 0 else f"with status {status}"
    return f"{name} (pid {pid}) died, {how}"


class Children(Protocol):
    """None outlives the `with` block."""

    def start(self, name: str, control_address: str) -> None:
        """Start the process of this node, or a new one if it has ended."""

    def stop(self, name: str, by_force: bool = False) -> None:
        """Signal the process to end, without waiting for that. By force, it cannot silence its radio."""

    def pid(self, name: str) -> int: ...

    def deaths(self, killed: bool = False) -> dict[str, str]:
        """A sentence for each process that has ended, or only for those that a signal ended."""

    def __enter__(self) -> Self: ...

    def __exit__(self, *_: object) -> None: ...


class Subprocesses:
    """`Children` on this computer."""

    def __init__(self, log_path: Path, run: str) -> None:
        self._log_path, self._run = log_path, run
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, control_address: str) -> None:
        # -P keeps a folder of the user's that is called `radios`, say, from hiding ours.
        command = [
            sys.executable,
            "-P",
            "-m",
            "testbed.runtime.processes",
            name,
            control_address,
            str(os.getpid()),
            self._run,
        ]
        with self._log_path.open("ab") as log:
            self._processes[name] = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=os.environ | ONE_THREAD
            )

    def stop(self, name: str, by_force: bool = False) -> None:
        process = self._processes[name]
        process.kill() if by_force else process.terminate()
        process.send_signal(signal.SIGCONT)  # one that is frozen must still silence its radio

    def pid(self, name: str) -> int:
        return self._processes[name].pid

    def deaths(self, killed: bool = False) -> dict[str, str]:
        found = {}
        for name, process in self._processes.items():
            if (status := process.poll()) is not None and (status < 0 or not killed):
                found[name] = death(name, process.pid, status)
        return found

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            for name in self._processes:
                self.stop(name)
            end_s = time.monotonic() + GRACE_S
            while time.monotonic() < end_s and len(self.deaths()) < len(self._processes):
                time.sleep(0.01)
        finally:
            for process in self._processes.values():
                process.kill()
            for process in self._processes.values():
                process.wait(10 * GRACE_S)
