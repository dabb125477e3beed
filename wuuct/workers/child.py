"""Life inside a worker process: one long-lived executor job that serves batches from a socket."""

import multiprocessing
import os
import selectors
import signal
import socket
import sys
import threading
from collections import deque
from contextlib import suppress
from multiprocessing.connection import wait
from time import perf_counter
from typing import Any

import threadpoolctl

from wuuct.tasks.messages import Failure
from wuuct.tasks.model import unpack_runner
from wuuct.tasks.runner import Runner
from wuuct.workers import wire

POLL_SECONDS = 0.005
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "OPENCV_FOR_THREADS_NUM",
)

_connection: socket.socket


def initialize(connection: socket.socket) -> None:
    global _connection
    _connection = connection
    connection.setblocking(True)
    connection.set_inheritable(False)
    # Ctrl-C reaches the whole process group. The planner decides what it means.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    if "numpy" in sys.modules:
        threadpoolctl.threadpool_limits(1)
    if sys.platform == "linux":
        # Woken by a message, a worker would otherwise push the sender's loop off its core.
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    _die_with_parent()


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        wait([parent.sentinel])
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    if sys.platform == "linux":
        import fcntl

        # Native code can hold the GIL for ever. SIGIO, sent when the parent's end of this pipe
        # closes, needs no GIL; unlike PR_SET_PDEATHSIG it does not follow the starting thread.
        signal.signal(signal.SIGIO, signal.SIG_DFL)
        fcntl.fcntl(parent.sentinel, fcntl.F_SETOWN, os.getpid())
        flags = fcntl.fcntl(parent.sentinel, fcntl.F_GETFL)
        fcntl.fcntl(parent.sentinel, fcntl.F_SETFL, flags | os.O_ASYNC)


def serve() -> None:
    """Load the model, then answer batches until the planner hangs up."""
    inbox = _Inbox(_connection)
    try:
        runner = _load(inbox)
        if runner is not None:
            try:
                _answer_batches(runner, inbox)
            finally:
                runner.env.close()
    except (EOFError, ConnectionError):
        pass
    finally:
        sys.stdout.flush()


def _load(inbox: "_Inbox") -> Runner | None:
    model = inbox.take()
    try:
        runner = unpack_runner(model)
    except (Exception, SystemExit) as error:
        _send(Failure.of(error, "a worker could not load the environment or policy"))
        return None
    _send(None)
    return runner


def _answer_batches(runner: Runner, inbox: "_Inbox") -> None:
    while True:
        requests = inbox.take()
        started = perf_counter()
        if isinstance(requests, Failure):
            _send(requests)
            continue
        results = [
            None if inbox.abandoned() else runner.answer(request, inbox.abandoned)
            for request in requests
        ]
        _send((results, perf_counter() - started))


def _send(message: object) -> None:
    try:
        parts = wire.encode(message)
    except Exception as error:
        parts = wire.encode(Failure.of(error, "actions and keys must be picklable"))
    for part in parts:
        _connection.sendall(part)


class _Inbox:
    """Messages are batches, numbered by arrival, or the number of a batch to abandon."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._selector = selectors.DefaultSelector()
        self._selector.register(connection, selectors.EVENT_READ)
        self._splitter = wire.FrameSplitter()
        self._queue: deque[Any] = deque()
        self._current = -1
        self._abandoned: set[int] = set()
        self._hung_up = False
        self._next_poll = 0.0

    def take(self) -> Any:
        while not (self._queue or self._hung_up):
            self._read()
        if self._hung_up:
            raise EOFError
        self._abandoned.discard(self._current)
        self._current += 1
        return self._queue.popleft()

    def abandoned(self) -> bool:
        now = perf_counter()
        if now >= self._next_poll:
            self._next_poll = now + POLL_SECONDS
            while not self._hung_up and self._selector.select(0):
                self._read()
        return self._hung_up or self._current in self._abandoned

    def _read(self) -> None:
        try:
            data = self._connection.recv(1 << 16)
        except ConnectionError:
            data = b""
        self._hung_up = not data
        for frame in self._splitter.feed(data):
            try:
                message = wire.decode(frame)
            except Exception as error:
                message = Failure.of(error, "a worker could not read its task")
            if not isinstance(message, int):
                self._queue.append(message)
            elif message >= self._current:
                self._abandoned.add(message)
