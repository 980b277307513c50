"""Computes points on all local cores, or on a Dask cluster. Each yields (index, result) as points finish."""

import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from importlib import metadata
from typing import Any

from experiments.sweep.point import compute
from radios.deadline import Deadline
from testbed.errors import BadInput, RunFailed
from testbed.runtime.processes.children import ONE_THREAD

Jobs = dict[int, tuple[str, str | None, float | None]]  # the arguments of `compute`
Result = bytes | Exception  # a point's log, or why it has none
_SPAWN = multiprocessing.get_context("spawn")
_CONNECT_S = 15
_NO_WORKER_S = 120.0


def _become_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _result(future: Any) -> Result:
    try:
        return future.result()
    except BrokenProcessPool:
        return RunFailed("its worker process died")
    except Exception as error:
        return error


def local(jobs: Jobs) -> Generator[tuple[int, Result], None, None]:
    """Each worker is a pool of its own, since one that dies takes its whole pool's points with it."""
    os.environ.update(ONE_THREAD)  # the workers inherit it
    cores, waiting = len(os.sched_getaffinity(0)), deque(jobs)
    idle: list[ProcessPoolExecutor] = []
    busy: dict[Future[bytes], tuple[int, ProcessPoolExecutor]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < cores:
                pool = idle.pop() if idle else ProcessPoolExecutor(1, _SPAWN, _become_worker)
                with suppress(BrokenProcessPool):  # its worker has died, so a new one takes the point
                    future = pool.submit(compute, *jobs[waiting[0]])
                    busy[future] = waiting.popleft(), pool
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                index, pool = busy.pop(future)
                idle.append(pool)
                yield index, _result(future)
    finally:
        for worker in multiprocessing.active_children():  # shutting down would wait for their points
            worker.kill()
        for pool in (*idle, *(pool for _, pool in busy.values())):
            pool.shutdown(cancel_futures=True)


def _release() -> str:
    return metadata.version("sdr-testbed")


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise BadInput("--scheduler needs Dask: pip install distributed") from None
    try:
        return Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise BadInput(f"no Dask scheduler answers at {address}") from None


def cluster(client: Any, jobs: Jobs) -> Generator[tuple[int, Result], None, None]:
    """Dask runs a dead worker's points again elsewhere."""
    futures = {index: client.submit(_compute_as, _release(), *job, pure=False) for index, job in jobs.items()}
    idle = Deadline(_NO_WORKER_S)
    while futures:
        done = [index for index, future in futures.items() if future.done()]
        if client.status != "running":  # which ends every future, through no fault of its point
            raise RunFailed("the Dask scheduler has gone; run the same command again to resume")
        for index in done:
            yield index, _result(futures.pop(index))
        time.sleep(0.2)
        if client.nthreads():
            idle.renew()
        elif idle.expired():
            raise RunFailed(f"the Dask scheduler has had no worker for {idle.seconds:g} s")


def _compute_as(release: str, scenario: str, profile: str | None, half_width_pct: float | None) -> bytes:
    if _release() != release:
        raise RunFailed(f"a worker has release {_release()} of the testbed, not {release}")
    return compute(scenario, profile, half_width_pct)
