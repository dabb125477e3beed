"""Timing searches with different numbers of workers."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from time import process_time

from wuuct.contracts.environment import Environment
from wuuct.errors import ConfigError
from wuuct.planning.planner import Planner

AS_GOOD_AS_THE_BEST = 0.95


@dataclass(frozen=True, kw_only=True)
class Cell:
    """One setting of the workers. Times are for one simulation."""

    workers: int
    expansion_workers: int
    simulations_per_second: float
    """The median over the rounds."""
    speedup: float
    """Over inline search. `slowest` and `fastest` are the extremes of the rounds."""
    slowest: float
    fastest: float
    occupancy: float
    expansion_occupancy: float | None
    selection_seconds: float
    backup_seconds: float
    communication_seconds: float
    master_seconds: float | None
    """All CPU time of the planner's process. None inline, where it also simulates."""
    expansion_seconds: float
    simulation_seconds: float

    @property
    def processes(self) -> int:
        return self.workers + self.expansion_workers


async def measure(
    planner: Planner,
    env: Environment,
    expansion_workers: int,
    seeds: Sequence[int],
    inline: Cell | None,
) -> Cell:
    """Open the planner, warm it up, and time one search for each seed."""
    async with planner:
        workers = planner.workers
        await planner.search(env, simulations=2 * max(1, workers), seed=seeds[0])
        began = process_time()
        # Each result holds a whole tree, so only its figures are kept.
        counts, stats = [], []
        for seed in seeds:
            result = await planner.search(env, seed=seed)
            counts.append(result.simulations)
            stats.append(result.stats)
        cpu = process_time() - began
    if not all(counts):
        raise ConfigError("no simulation ended within the time budget: raise --seconds")
    rates = [count / each.seconds for count, each in zip(counts, stats, strict=True)]
    rate, total = statistics.median(rates), sum(counts)
    base = inline.simulations_per_second if inline else rate
    expanding = [each.expansion_occupancy or 0.0 for each in stats]
    return Cell(
        workers=workers,
        expansion_workers=expansion_workers,
        simulations_per_second=rate,
        speedup=rate / base,
        slowest=min(rates) / base,
        fastest=max(rates) / base,
        occupancy=statistics.mean(each.occupancy for each in stats),
        expansion_occupancy=statistics.mean(expanding) if expansion_workers else None,
        selection_seconds=sum(each.selection_seconds for each in stats) / total,
        backup_seconds=sum(each.backup_seconds for each in stats) / total,
        communication_seconds=sum(each.communication_seconds for each in stats) / total,
        master_seconds=cpu / total if workers else None,
        expansion_seconds=sum(each.expansion_seconds for each in stats) / total,
        simulation_seconds=sum(each.simulation_seconds for each in stats) / total,
    )


def recommend(cells: Sequence[Cell]) -> Cell:
    """The fewest processes that come within 5% of the fastest setting."""
    enough = AS_GOOD_AS_THE_BEST * max(cell.speedup for cell in cells)
    return min(
        (cell for cell in cells if cell.speedup >= enough),
        key=lambda cell: (cell.processes, -cell.speedup),
    )


def workers_one_planner_feeds(cells: Sequence[Cell]) -> int | None:
    """A simulation's time, taken inline, over the master's CPU for one in the fastest pool."""
    pooled = [cell for cell in cells if cell.master_seconds]
    if not pooled:
        return None
    master = max(pooled, key=lambda cell: cell.speedup).master_seconds
    assert master is not None
    return max(1, int((cells[0].expansion_seconds + cells[0].simulation_seconds) / master))
