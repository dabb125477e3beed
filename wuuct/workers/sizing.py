"""How many workers suit this machine and this environment."""

import asyncio
import math
import multiprocessing
import os
import statistics
from contextlib import closing, suppress
from operator import itemgetter
from pathlib import Path
from random import Random
from time import perf_counter
from typing import NamedTuple

from wuuct.contracts.adapter import declared
from wuuct.contracts.environment import Action, overrides
from wuuct.contracts.lines import share_of
from wuuct.contracts.sampling import Sampled, boxed
from wuuct.replicas.copies import local_copies
from wuuct.replicas.model import Model
from wuuct.replicas.specs import CopySpec
from wuuct.states.draws import drawn_since, look
from wuuct.states.generators import reseed_generators
from wuuct.tasks.evaluators import Leaf, roll_out
from wuuct.tasks.messages import Abandoned, Call, Failure, Rules, Stop, Task
from wuuct.tasks.problem import Route
from wuuct.tasks.runner import drive
from wuuct.tasks.simulator import Simulator
from wuuct.tasks.stepping import any_actions, random_action
from wuuct.tasks.traits import Traits
from wuuct.workers.threads import in_thread

MAX_DEFAULT_WORKERS = 16
# Below this cost of a simulation, messages eat what a second core would gain.
INLINE_BELOW_SECONDS = 0.0003
CGROUPS = Path("/sys/fs/cgroup")
_PROBE_SECONDS = 0.02
_PROBE_PATIENCE_SECONDS = 2.0


def usable_cores() -> int:
    """The cores that affinity and a container's CPU quota allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, int(min(cores or 1, _cpu_quota(CGROUPS))))


def _cpu_quota(cgroups: Path) -> float:
    own = [line[4:] for line in _words(Path("/proc/self/cgroup")) if line.startswith("0::/")]
    group = Path(own[0] if own else "")
    limits = [_words(cgroups / folder / "cpu.max") for folder in (group, *group.parents)]
    version_1 = cgroups / "cpu"
    limits.append(_words(version_1 / "cpu.cfs_quota_us") + _words(version_1 / "cpu.cfs_period_us"))
    quotas = [int(w[0]) / int(w[1]) for w in limits if len(w) == 2 and w[0].isdigit()]
    return min(quotas, default=math.inf)


def _words(file: Path) -> list[str]:
    try:
        return file.read_text().split()
    except OSError:
        return []


class Timing(NamedTuple):
    seconds: float = 0.0
    """Of a typical simulation. Infinite if it is clearly not cheap."""
    repeats: bool = True
    """The same actions paid the same. No later check may see if steps use up some outside state."""


async def timed(model: Model, inline_below: float) -> Timing:
    if not can_start_processes():
        return Timing()
    if not declared(model.env).skips_start_up_trials:
        with suppress(TimeoutError):
            async with asyncio.timeout(_PROBE_PATIENCE_SECONDS):
                return await in_thread(lambda: _timed(model, inline_below))
    return Timing(math.inf)


def default_count() -> int:
    return min(usable_cores(), MAX_DEFAULT_WORKERS)


def can_start_processes() -> bool:
    return not multiprocessing.current_process().daemon


def _timed(model: Model, inline_below: float) -> Timing:
    with closing(local_copies(model)) as copies:
        traits = Traits(
            stochastic=model.env.stochastic, players=declared(model.env).rewards_per_step
        )
        for _ in Traits._fields:
            call = Call(_time_simulations, (Rules.of(model.config), inline_below))
            (timing,) = copies.answer(CopySpec(traits), [call], lambda: False)
            if not (isinstance(timing, Failure) and timing.violation):
                break
            traits = traits._replace(**timing.violation.traits)
    # The search will meet the same fault, and report it properly.
    return timing if isinstance(timing, Timing) else Timing()


def _time_simulations(
    simulator: Simulator, stop: Stop, rules: Rules, inline_below: float
) -> Timing:
    """A `Call`. It makes each simulation twice."""
    env = simulator.problem.env
    try:
        is_under_way = bool(any_actions(env))
    except Exception:
        is_under_way = False
    if not is_under_way:
        env.reset(0)
    route, actions = Route(simulator.problem.save()), any_actions(env)
    firsts = [random_action(actions, Random(seed)) for seed in range(4)]
    firsts = list(map(boxed, firsts)) if isinstance(actions, Sampled) else firsts
    costs: list[float] = []
    deadline = perf_counter() + max(_PROBE_SECONDS, 2 * inline_below)

    def is_late() -> bool:
        return perf_counter() > deadline

    problem, before = simulator.problem, look()
    rules = rules._replace(wants_line=not overrides(env, "random_rollout"))
    played: dict[tuple[Action, ...], set[float]] = {}
    with suppress(Abandoned):
        for seed, action in sorted([*enumerate(firsts)] * 2, key=itemgetter(0)):
            reseed_generators(problem.generators, seed)
            began, leaf = perf_counter(), Leaf(route, action, draws=1)
            found = drive(simulator.run(Task(roll_out, (leaf,), rules, seed), is_late)).value
            costs.append(perf_counter() - began)
            paid = found.expansion.reward, *problem.trace.rewards
            totals = played.setdefault((action, *problem.trace.actions), set())
            totals.add(float(f"{sum(share_of(reward, 0) for reward in paid):.6g}"))
    has_chance = env.stochastic or bool(drawn_since(before))
    repeats = has_chance or all(len(totals) == 1 for totals in played.values())
    return Timing(statistics.mean(costs[1:] or costs) if costs else math.inf, repeats)
