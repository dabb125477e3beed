"""Answering a request with a plain environment, which needs no event loop."""

import threading
from collections.abc import Coroutine
from contextlib import nullcontext
from random import Random
from typing import Any

from wuuct.contracts.environment import Wrapper
from wuuct.contracts.policy import Policy
from wuuct.states.draws import Watch
from wuuct.states.generators import borrowed
from wuuct.tasks.messages import Abandoned, Failure, Request, Stop, Task
from wuuct.tasks.simulator import Simulator
from wuuct.tasks.traits import AssumptionViolated

_unseeded = Random()
_turn_at_generators = threading.RLock()


def answer(simulator: Simulator, request: Request, stop: Stop, reproducible: bool) -> Any:
    """The request's result, a `Failure`, or None if `stop` cut it short."""
    problem, is_task, watch = simulator.problem, isinstance(request, Task), Watch()
    try:
        if not problem.generators:
            result = _answer(simulator, request, stop)
        else:
            seed = request.seed if isinstance(request, Task) else None
            # Threads share the global generators, and would take each other's numbers.
            with (
                _turn_at_generators if reproducible and is_task else nullcontext(),
                borrowed(problem.generators, _unseeded.getrandbits(32) if seed is None else seed),
            ):
                result = _answer(simulator, request, stop)
    except Abandoned:
        result = None
    except (Exception, SystemExit) as error:
        result = Failure.of(error, f"simulating {problem.env.display_name()} failed")
    drawn = watch.drawn() - problem.traits.draws_from
    if drawn and (found := _learn_of_draws(simulator, watch, drawn)) and is_task:
        return Failure.of(AssumptionViolated(traits=found), "")
    return result


def _learn_of_draws(simulator: Simulator, watch: Watch, drawn: frozenset[str]) -> dict[str, Any]:
    """The traits to search with instead. Another thread may have made these draws."""
    traits = simulator.problem.traits
    if is_sure := watch.is_sure:
        watch.put_back(drawn)
    # Tracing the steps tells whose they are, but only where nothing else of the search may draw.
    may_draw = traits.stochastic or traits.samples or type(simulator.policy) is not Policy
    if is_sure or may_draw:
        return {"draws_from": traits.draws_from | drawn, "traces_draws": True}
    return {} if traits.traces_draws else {"traces_draws": True}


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
