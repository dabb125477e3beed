"""Planning from code that is not async."""

from collections.abc import Iterable
from typing import Any

from wuuct.contracts.config import DEFAULT_SIMULATIONS, SearchConfig
from wuuct.contracts.environment import Action, Environment
from wuuct.contracts.results import SearchResult
from wuuct.planning.planner import Planner
from wuuct.workers.loops import run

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
    hint: Iterable[Action] | None = None,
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
                env,
                simulations=simulations,
                seconds=seconds,
                env_steps=env_steps,
                seed=seed,
                hint=hint,
            )

    return run(search_once())
