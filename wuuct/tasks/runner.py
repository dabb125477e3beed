"""Answering a request with a plain environment, which needs no event loop."""

import threading
from collections.abc import Coroutine
from contextlib import nullcontext
from random import Random
from typing import Any

from wuuct.contracts.environment import Wrapper
from wuuct.states.generators import borrowed
from wuuct.tasks.messages import Abandoned, Failure, Request, Stop, Task
from wuuct.tasks.simulator import Simulator

_unseeded = Random()
_turn_at_generators = threading.RLock()


def answer(simulator: Simulator, request: Request, stop: Stop, reproducible: bool) -> Any:
    """The request's result, a `Failure`, or None if `stop` cut it short."""
    problem = simulator.problem
    try:
        if not problem.generators:
            return _answer(simulator, request, stop)
        seed = request.seed if isinstance(request, Task) else None
        # Threads share the global generators, and would take each other's numbers.
        takes_turns = reproducible and isinstance(request, Task)
        with (
            _turn_at_generators if takes_turns else nullcontext(),
            borrowed(problem.generators, _unseeded.getrandbits(32) if seed is None else seed),
        ):
            return _answer(simulator, request, stop)
    except Abandoned:
        return None
    except (Exception, SystemExit) as error:
        return Failure.of(error, f"simulating {problem.env.display_name()} failed")


def drive(coroutine: Coroutine[Any, Any, Any]) -> Any:
    """The result of a coroutine that never suspends."""
    try:
        coroutine.send(None)
    except StopIteration as end:
        return end.value
    raise AssertionError("nothing is awaited in a plain environment")


def _answer(simulator: Simulator, request: Request, stop: Stop) -> Any:
    try:
        if isinstance(request, Task):
            return drive(simulator.run(request, stop))
        return request.function(simulator, stop, *request.arguments)
    finally:
        if isinstance(env := simulator.problem.env, Wrapper):
            env.check()
