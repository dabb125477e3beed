"""Blocking calls, kept off the event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import copy_context
from functools import partial
from typing import TypeVar

T = TypeVar("T")


def aside(function: Callable[[], T]) -> T:
    """Block for `function`, which runs where no event loop does, and so may start its own."""
    future: Future[T] = Future()
    _start(function, future)
    return future.result()


def in_thread(function: Callable[[], T]) -> asyncio.Future[T]:
    """Run `function` to its end in a new thread, even if the future is cancelled.

    The loop's default executor may be full of the host's work, and is joined at exit.
    """
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()
    waiter = asyncio.wrap_future(future)
    _start(function, future)
    return waiter


def _start(function: Callable[[], T], future: Future[T]) -> None:
    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    in_context = partial(copy_context().run, run)
    threading.Thread(target=in_context, name="wuuct-helper", daemon=True).start()
