"""Planning from code that is not async."""

import asyncio
import threading
from collections.abc import Coroutine
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

from wuuct.contracts.config import DEFAULT_SIMULATIONS, SearchConfig
from wuuct.contracts.environment import Environment
from wuuct.contracts.results import SearchResult
from wuuct.planning.planner import Planner

T = TypeVar("T")

# A single search with less work than this is over before processes would have started.
_WORTH_PROCESSES_SECONDS = 1.0


def search(
    env: Environment,
    config: SearchConfig | None = None,
    *,
    simulations: int | None = None,
    seconds: float | None = None,
    env_steps: int | None = None,
    seed: int | None = None,
    **planner_options: Any,
) -> SearchResult:
    """Start a planner, search once and close it. Blocks, also inside a running event loop."""
    planner = Planner(env, config, **planner_options)
    budget = planner._budgeted(simulations, seconds, env_steps, seed)
    if budget.seconds is None:
        per_simulation = _WORTH_PROCESSES_SECONDS / (budget.simulations or DEFAULT_SIMULATIONS)
        options = planner._options
        options.inline_below = max(options.inline_below, min(per_simulation, 0.02))

    async def search_once() -> SearchResult:
        async with planner:
            return await planner.search(
                env, simulations=simulations, seconds=seconds, env_steps=env_steps, seed=seed
            )

    return run(search_once())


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
