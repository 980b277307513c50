"""Virtual time. Simulated processes are threads, of which only one ever runs, so that a seed repeats exactly."""

import heapq
import itertools
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field


class Killed(BaseException):
    """Unwinds a thread of a process that has ended. Nothing that it tries after this has any effect."""


@dataclass(eq=False)
class Process:
    name: str
    host: str
    pid: int
    status: int | None = None  # once it has ended; below 0 by a signal
    frozen: bool = False
    tasks: list["Task"] = field(default_factory=list)  # the main thread comes first
    at_exit: list[Callable[[], None]] = field(default_factory=list)  # what the kernel does for it, however it ends


class Task:
    """A thread of a process."""

    def __init__(self, process: Process) -> None:
        self.process, self.turn = process, threading.Semaphore(0)
        self.waits = 0  # so far. A wake-up is for one of them
        self.done = self.owed = False  # the second: it was to wake while its process was frozen


class Scheduler:
    """Computing takes no time. Time passes only while every thread waits."""

    def __init__(self) -> None:
        self.now_s = 0.0
        self.processes: list[Process] = []
        self.errors: list[BaseException] = []  # that a thread let out
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._own_turn = threading.Semaphore(0)
        self.running: Task | None = None

    def after(self, seconds: float, action: Callable[[], None]) -> None:
        """Call `action` then, outside any process."""
        heapq.heappush(self._events, (self.now_s + seconds, next(self._order), action))

    def process(self, name: str, host: str) -> Process:
        """A new one, without a thread yet."""
        self.processes.append(Process(name, host, 100 + len(self.processes)))
        return self.processes[-1]

    def start(self, process: Process, work: Callable[[], int | None]) -> Task:
        """A new thread. When the first one returns, its process ends with that status."""
        task = Task(process)
        process.tasks.append(task)

        def body() -> None:
            task.turn.acquire()
            status: int | None = 1
            try:
                self.check_alive()
                status = work()
            except Killed:
                pass
            except BaseException as error:
                self.errors.append(error)
            task.done = True
            if task is process.tasks[0]:
                self.end(process, status or 0)
            self._own_turn.release()

        threading.Thread(target=body, daemon=True).start()
        self.wake(task)
        return task

    def check_alive(self) -> None:
        """Raise Killed in a thread of a process that has ended."""
        if self.running and self.running.process.status is not None:
            raise Killed

    def wait(self, seconds: float) -> None:
        """In a thread: let the others run for this long, or until it is woken."""
        task = self.running
        assert task
        self.check_alive()
        if seconds < math.inf:
            self.wake(task, seconds)
        self._own_turn.release()
        task.turn.acquire()
        self.check_alive()

    def sleep(self, seconds: float) -> None:
        """In a thread: be busy for this long, whatever comes."""
        end_s = self.now_s + seconds
        while self.now_s < end_s - 1e-9:
            self.wait(end_s - self.now_s)

    def wake(self, task: Task, seconds: float = 0.0) -> None:
        """End the wait that it is in, after so long."""
        waits = task.waits

        def resume() -> None:
            if task.done or task.waits != waits:
                return
            if task.process.frozen:
                task.owed = True
                return
            task.waits += 1
            self.running = task
            task.turn.release()
            self._own_turn.acquire()
            self.running = None

        self.after(seconds, resume)

    def thaw(self, process: Process) -> None:
        process.frozen = False
        for task in process.tasks:
            if task.owed:
                task.owed = False
                self.wake(task)

    def end(self, process: Process, status: int) -> None:
        """The process is gone at once, as after SIGKILL."""
        if process.status is None:
            process.status, process.frozen = status, False
            for action in process.at_exit:
                action()
            for task in process.tasks:
                self.wake(task)

    def run(self, is_over: Callable[[], bool], limit_s: float) -> bool:
        """Until it is over, or else False at this time. Then whatever still runs is killed."""
        while self._events and not is_over() and self.now_s < limit_s:
            self._step()
        over = is_over()
        for process in self.processes:
            self.end(process, -9)
        while any(not task.done for process in self.processes for task in process.tasks):
            self._step()
        return over

    def _step(self) -> None:
        self.now_s, _, action = heapq.heappop(self._events)
        action()
