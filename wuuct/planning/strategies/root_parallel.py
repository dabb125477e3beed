"""RootP: the budget is shared evenly among the root's actions, and workers search below them."""

import math
from collections import deque
from collections.abc import Iterator
from random import Random
from typing import Any, NamedTuple

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Line
from wuuct.planning.strategies.base import Scene, Simulation
from wuuct.planning.strategies.descent import Descent
from wuuct.planning.strategies.in_worker import search_in_worker, tree_from
from wuuct.states.transport import Frozen
from wuuct.tasks.messages import Call, Stop
from wuuct.tasks.runner import Runner
from wuuct.tree.store import ROOT
from wuuct.tree.updates import Returns

_SEARCHING_SHARE = 0.85
"""Of the time left. The rest lets the last subtrees return before the deadline."""


class _Subtree(NamedTuple):
    child: int
    simulations: int | None


class _Searched(NamedTuple):
    returns: Returns
    exact: float | None
    """The action's return, if it was proven."""
    line: Line | None
    steps: int
    expansion_seconds: float
    simulation_seconds: float


class RootParallel(Descent):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        # Visits are shared out evenly, so they say nothing.
        self.config = self.config.replace(final_choice="value")
        self._width = int(self.budget.parallelism())
        self._waiting = self._share_out()

    def _share_out(self) -> deque[_Subtree]:
        """One subtree an action; several, where that would leave workers with none."""
        tree, simulations = self.tree, self.budget.simulations
        while tree.untried[ROOT] and len(tree.children[ROOT]) < simulations:
            tree.reserve(ROOT)
        children = tree.children[ROOT]
        places = children * math.ceil(self._width / len(children))
        if simulations == math.inf:
            return deque(_Subtree(child, None) for child in places)
        each, extra = divmod(int(simulations), len(places))
        shares = (_Subtree(child, each + (n < extra)) for n, child in enumerate(places))
        return deque(share for share in shares if share.simulations)

    def select(self) -> Iterator[Simulation]:
        tree, tally = self.tree, self.tally
        at_once = min(self._width, max(1, self.budget.workers.count))
        while self._waiting and tally.in_flight < at_once:
            rounds = math.ceil(len(self._waiting) / at_once)
            seconds = _SEARCHING_SHARE * self.budget.seconds_left / rounds
            if (steps := self.config.env_steps) is not None:
                # What earlier subtrees left over goes to the later ones.
                sharers = len(self._waiting) + tally.in_flight
                steps = max(1, (steps - tally.env_steps) // sharers)
            child, simulations = self._waiting.popleft()
            config = self.config.replace(
                algorithm="uct",
                simulations=simulations,
                env_steps=steps,
                seed=self.rng.getrandbits(63),
            )
            root = tree.snapshot[ROOT], tree.action[child], tree.sign[ROOT] < 0
            yield Simulation([ROOT, child], note=Call(_search_subtree, (*root, config, seconds)))

    def request(self, simulation: Simulation) -> Call:
        call: Call = simulation.note
        return call

    def absorb(self, simulation: Simulation, answer: Any) -> Returns:
        assert isinstance(answer, _Searched)
        if answer.line is not None:
            self.lines.offer(answer.line, answer.returns.high)
        self.varied = True  # Only the returns come back.
        if answer.exact is not None:
            child = simulation.path[-1]
            self.tree.proven[child], self.tree.exact[child] = True, answer.exact
        return answer.returns


def _search_subtree(
    runner: Runner,
    stop: Stop,
    snapshot: Frozen,
    action: Action,
    player: int,
    config: SearchConfig,
    seconds: float,
) -> _Searched:
    """A `Call`: sequential UCT from a root that has only this action."""
    tree = tree_from(runner, snapshot, config)
    tree.describe(ROOT, (action,), player, None)
    descent, spent = search_in_worker(runner, stop, tree, config, Random(config.seed), seconds)
    exact, best = tree.exact[ROOT] if tree.proven[ROOT] else None, descent.lines.best()
    work = spent.env_steps, spent.expansion_seconds, spent.simulation_seconds
    return _Searched(Returns.at(tree, ROOT), exact, None if best is None else best.line, *work)
