"""How many workers suit this machine and this environment."""

import asyncio
import math
import os
import statistics
from contextlib import suppress
from pathlib import Path
from time import perf_counter

from wuuct.contracts.pickling import freeze
from wuuct.tasks.messages import Outcome, Rules, Task
from wuuct.tasks.model import Model
from wuuct.tasks.stepping import legal_actions
from wuuct.workers.threads import in_thread

MAX_DEFAULT_WORKERS = 16
# Below this cost of a simulation, messages eat what a second core would gain.
INLINE_BELOW_SECONDS = 0.0003
_PROBE_SECONDS = 0.02
_PROBE_PATIENCE_SECONDS = 2.0


def usable_cores(cgroups: Path = Path("/sys/fs/cgroup")) -> int:
    """The cores that affinity and a container's CPU quota allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, int(min(cores or 1, _cpu_quota(cgroups))))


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


async def default_worker_count(model: Model, inline_below: float) -> int:
    """0 where a simulation is cheap, else one worker a core."""
    if inline_below and not model.env._skips_trials:
        with suppress(TimeoutError):
            async with asyncio.timeout(_PROBE_PATIENCE_SECONDS):
                if await in_thread(lambda: _simulation_seconds(model, inline_below)) < inline_below:
                    return 0
    return min(usable_cores(), MAX_DEFAULT_WORKERS)


def _simulation_seconds(model: Model, inline_below: float) -> float:
    """The typical cost of a simulation, timed on a copy; infinite if it is clearly not cheap."""
    runner = model.local_runner()
    try:
        env = runner.env
        try:
            actions = legal_actions(env)
        except Exception:
            actions = ()
        if not actions:
            env.reset(0)
            actions = legal_actions(env)
        snapshot = freeze(env.snapshot())
        rules = Rules.of(model.config)
        costs: list[float] = []
        deadline = perf_counter() + max(_PROBE_SECONDS, 2 * inline_below)
        for seed in range(8):
            task = Task(snapshot, (), seed, rules, action=actions[seed % len(actions)], draws=1)
            outcome = runner.answer(task, lambda: perf_counter() > deadline)
            if not isinstance(outcome, Outcome):
                break
            costs.append(outcome.expansion_seconds + outcome.simulation_seconds)
        return statistics.mean(costs[1:] or costs) if costs else math.inf
    except Exception:
        return 0.0  # The search will meet the same fault and report it properly.
    finally:
        runner.env.close()
