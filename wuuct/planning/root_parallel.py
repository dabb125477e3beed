"""RootP: the budget is shared evenly among the root's actions, and workers search below them."""

import math
from collections import deque
from contextlib import suppress
from random import Random
from time import perf_counter
from typing import Any, NamedTuple

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action
from wuuct.contracts.pickling import Frozen
from wuuct.planning.search import Search
from wuuct.planning.tally import Tally
from wuuct.tasks.messages import Call, Stop
from wuuct.tasks.runner import Runner
from wuuct.tree.proofs import prove
from wuuct.tree.store import ROOT, Tree
from wuuct.tree.updates import Returns, abandon, incomplete_update, merged_update
from wuuct.workers.nested import NestedWorkers

_SEARCHING_SHARE = 0.85
"""Of the time left. The rest lets the last subtrees return before the deadline."""


class _Subtree(NamedTuple):
    child: int
    simulations: int | None


class RootParallel(Search):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # Visits are shared out evenly, so they say nothing.
        self._config = self._config.replace(final_choice="value")
        self._width = int(self._parallelism())
        self._waiting = self._share_out()

    def _share_out(self) -> deque[_Subtree]:
        """One subtree an action; several, where that would leave workers with none."""
        tree = self._tree
        while tree.untried[ROOT] and len(tree.children[ROOT]) < self._budget:
            tree.reserve(ROOT)
        children = tree.children[ROOT]
        places = children * math.ceil(self._width / len(children))
        if self._budget == math.inf:
            return deque(_Subtree(child, None) for child in places)
        each, extra = divmod(int(self._budget), len(places))
        shares = (_Subtree(child, each + (n < extra)) for n, child in enumerate(places))
        return deque(share for share in shares if share.simulations)

    def _start_simulations(self) -> None:
        tree = self._tree
        at_once = min(self._width, max(1, self._workers.count))
        while self._waiting and self._in_flight() < at_once:
            rounds = math.ceil(len(self._waiting) / at_once)
            seconds = _SEARCHING_SHARE * (self._channel.deadline - perf_counter()) / rounds
            if (steps := self._config.env_steps) is not None:
                # What earlier subtrees left over goes to the later ones.
                sharers = len(self._waiting) + self._in_flight()
                steps = max(1, (steps - self.tally.env_steps) // sharers)
            child, simulations = self._waiting.popleft()
            config = self._config.replace(
                algorithm="uct",
                simulations=simulations,
                env_steps=steps,
                seed=self._rng.getrandbits(63),
            )
            root = tree.snapshot[ROOT], tree.action[child], tree.sign[ROOT] < 0
            incomplete_update(tree, [ROOT, child])
            ticket = self._channel.submit(Call(_search_subtree, (*root, config, seconds)))
            self._at_workers[ticket] = [ROOT, child]

    def _absorb(self, path: list[int], outcome: Any) -> None:
        tree, (returns, exact, spent) = self._tree, outcome
        if returns.visits:
            merged_update(tree, path, returns, 1, self._config)
        else:
            abandon(tree, path)
        if exact is not None:
            tree.proven[path[-1]], tree.exact[path[-1]] = True, exact
        if self._config.solver:
            prove(tree, path, self._config)
        self.tally.simulations += returns.visits
        self.tally.add_work(spent.env_steps, spent.expansion_seconds, spent.simulation_seconds)


def _search_subtree(
    runner: Runner,
    stop: Stop,
    snapshot: Frozen,
    action: Action,
    player: int,
    config: SearchConfig,
    seconds: float,
) -> tuple[Returns, float | None, Tally]:
    """A `Call`: sequential UCT from a root that has only this action.

    Gives the action's returns, its exact return if that was proven, and the work done.
    """
    tree = Tree(stochastic=runner.env.stochastic, max_snapshot_bytes=config.max_snapshot_bytes)
    tree.keep_snapshot(ROOT, snapshot)
    tree.describe(ROOT, (action,), player, None)
    workers = NestedWorkers(runner, stop)
    channel = workers.channel()
    channel.deadline = perf_counter() + seconds
    search = Search(tree, config, workers, channel, Random(config.seed), perf_counter())
    # Nothing that this search awaits needs an event loop, and the worker may have none.
    searching = search.advance()
    with suppress(StopIteration):
        while True:
            searching.send(None)
    return Returns.at(tree, ROOT), tree.exact[ROOT] if tree.proven[ROOT] else None, search.tally
