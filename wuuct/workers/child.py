"""Life inside a worker process: one long-lived executor job that serves batches from a socket."""

import os
import selectors
import signal
import socket
import sys
from collections import deque
from contextlib import suppress
from time import perf_counter
from typing import Any

import threadpoolctl

from wuuct.errors import WorkerError
from wuuct.replicas.copies import Copies
from wuuct.replicas.model import CANNOT_LOAD, Model
from wuuct.tasks.messages import Failure
from wuuct.workers import process_groups, wire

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
    # What Ctrl-C means is for the planner to decide.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    if "numpy" in sys.modules:
        threadpoolctl.threadpool_limits(1)
    if sys.platform == "linux":
        # Woken by a message, a worker would otherwise push the sender's loop off its core.
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    process_groups.start_group()


def serve() -> None:
    """Load the model, then answer batches until the planner hangs up."""
    inbox = _Inbox(_connection)
    try:
        copies = _load(inbox)
        if copies is not None:
            try:
                _answer_batches(copies, inbox)
            finally:
                copies.close()
    except (EOFError, ConnectionError):
        pass
    finally:
        sys.stdout.flush()


def _load(inbox: "_Inbox") -> Copies | None:
    model = inbox.take()
    try:
        copies = Copies(Model.unpack(model))
    except (Exception, SystemExit) as error:
        _send(Failure.of(error, CANNOT_LOAD))
        return None
    _send(None)
    return copies


def _answer_batches(copies: Copies, inbox: "_Inbox") -> None:
    while True:
        batch = inbox.take()
        started = perf_counter()
        if isinstance(batch, Failure):
            _send(batch)
        elif not copies.receive(batch[0]):
            _send(Failure(WorkerError, "a worker lacks a level that it could not read earlier"))
        else:
            _send((copies.answer(batch[0], batch[1], inbox.abandoned), perf_counter() - started))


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
