"""Starting and ending one worker process. Everything here blocks.

Each worker has a ProcessPoolExecutor of its own, because one death breaks a whole executor.
"""

import concurrent.futures
import multiprocessing
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing import spawn
from multiprocessing.process import BaseProcess
from typing import Any

from wuuct.workers import child, process_groups

_launching = threading.Lock()
_running: set[BaseProcess] = set()


def _kill(process: BaseProcess) -> None:
    assert process.pid is not None
    process_groups.kill_group(process.pid)
    process.kill()  # It may not have made its group yet.


def _kill_all() -> None:
    for process in list(_running):
        with suppress(ValueError):
            _kill(process)


# At exit, executors wait for their jobs, which never end if a planner was left open.
# `atexit` would run after that wait; this hook runs before it.
threading._register_atexit(_kill_all)  # type: ignore[attr-defined]


class WorkerProcess:
    def __init__(self, start_method: str) -> None:
        self.connection, self._child_end = socket.socketpair()
        self._start_method = start_method
        self._lock = threading.Lock()
        self._ending: str | None = None
        self._running: tuple[ProcessPoolExecutor, Future[None], BaseProcess] | None = None

    def start(self) -> None:
        with _launching, self._lock, self._child_end:
            if self._ending is not None:
                return
            executor = ProcessPoolExecutor(
                1,
                multiprocessing.get_context(self._start_method),
                initializer=child.initialize,
                initargs=(self._child_end,),
            )
            with _main_module_hidden(), _interrupts_blocked(self._start_method == "spawn"):
                job = executor.submit(child.serve)
            (process,) = executor._processes.values()
            _running.add(process)
            self._running = executor, job, process

    def stop(self, grace_seconds: float) -> str:
        """Wait that long for the worker to finish, kill it, and say how it ended."""
        with self._lock:
            self._child_end.close()
            if self._running is not None:
                executor, job, process = self._running
                self._running = None
                concurrent.futures.wait([job], grace_seconds)
                _kill(process)
                executor.shutdown()
                process.join()
                self._ending = _describe_exit(process.exitcode)
                _running.discard(process)
                with suppress(ValueError):
                    process.close()
            self._ending = self._ending or "did not start"
            return self._ending


def _describe_exit(code: int | None) -> str:
    if code is not None and code < 0:
        with suppress(ValueError):
            return f"was killed by {signal.Signals(-code).name}"
    return f"exited with status {code}"


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Keep the worker from running the user's script again.

    Classes defined there travel by value, so notebooks and scripts need no `__main__` guard.
    Processes that other threads start meanwhile are not affected.
    """
    original = spawn.get_preparation_data
    thread = threading.get_ident()

    def without_main(name: str) -> dict[str, Any]:
        data = original(name)
        if threading.get_ident() == thread:
            data.pop("init_main_from_name", None)
            data.pop("init_main_from_path", None)
        return data

    spawn.get_preparation_data = without_main
    try:
        yield
    finally:
        spawn.get_preparation_data = original


@contextmanager
def _interrupts_blocked(wanted: bool) -> Iterator[None]:
    """A spawned worker inherits the mask, so Ctrl-C during its start prints no traceback."""
    if not wanted or sys.platform == "win32":
        yield
        return
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)
