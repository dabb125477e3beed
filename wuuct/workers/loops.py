"""Running a coroutine from code that is not async."""

import asyncio
import threading
from collections.abc import Coroutine
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")


def run(coroutine: Coroutine[Any, Any, T]) -> T:
    """Run on a loop of our own, uvloop if it is there. The process's loop policy is left alone."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        return _run_in_thread(coroutine)
    with asyncio.Runner(loop_factory=_new_loop) as runner:
        return runner.run(coroutine)


def _new_loop() -> asyncio.AbstractEventLoop:
    try:
        import uvloop
    except ImportError:
        return asyncio.new_event_loop()
    return uvloop.new_event_loop()


def _run_in_thread(coroutine: Coroutine[Any, Any, T]) -> T:
    outcome: Future[T] = Future()
    loop = _new_loop()
    task = loop.create_task(coroutine)

    def work() -> None:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            try:
                outcome.set_result(runner.get_loop().run_until_complete(task))
            except BaseException as error:
                outcome.set_exception(error)

    thread = threading.Thread(target=work, name="wuuct-search", daemon=True)
    thread.start()
    try:
        return outcome.result()
    finally:
        # After a notebook's interrupt, the workers must still be closed.
        with suppress(RuntimeError):
            loop.call_soon_threadsafe(task.cancel)
        thread.join(2)
