"""A search that runs inside a worker, on a tree of its own."""

from contextlib import suppress
from random import Random
from time import perf_counter

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import overrides
from wuuct.planning.search import Search
from wuuct.planning.strategies.descent import Descent
from wuuct.planning.tally import Tally
from wuuct.states.transport import Frozen
from wuuct.tasks.messages import Stop
from wuuct.tasks.runner import Runner
from wuuct.tree.store import ROOT, Tree
from wuuct.workers.nested import NestedWorkers


def tree_from(runner: Runner, snapshot: Frozen, config: SearchConfig) -> Tree:
    """Its root is not yet described."""
    tree = Tree(
        stochastic=runner.stochastic,
        has_opponent=overrides(runner.env, "player"),
        max_snapshot_bytes=config.max_snapshot_bytes,
    )
    tree.keep_snapshot(ROOT, snapshot)
    return tree


def search_in_worker(
    runner: Runner, stop: Stop, tree: Tree, config: SearchConfig, rng: Random, seconds: float
) -> tuple[Descent, Tally]:
    """The whole search loop, on the worker's own runner."""
    workers = NestedWorkers(runner, stop)
    channel = workers.channel()
    channel.deadline = perf_counter() + seconds
    search = Search(Descent, tree, config, workers, channel, rng, Tally(perf_counter()))
    # Nothing that this search awaits needs an event loop, and the worker may have none.
    searching = search.advance()
    with suppress(StopIteration):
        while True:
            searching.send(None)
    assert isinstance(search.strategy, Descent)
    return search.strategy, search.tally
