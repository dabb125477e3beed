"""The parts that plug into `MCTS`, beside its tree policy.

They get the strategy as an argument and keep no reference to it, so that a tree is freed with its
result and needs no garbage collection.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from wuuct.engine.strategy import Choice, Job, Simulation
from wuuct.tasks.evaluators import Evaluation, Leaf, reach, roll_out
from wuuct.tasks.messages import Rules, Task

if TYPE_CHECKING:
    from wuuct.engine.mcts.strategy import MCTS

_ENDS_PER_ANSWER = 8
_ENDS_PER_PAID_ANSWER = 2


class Evaluator:
    """How simulations are grouped into tasks. This one makes a task of each."""

    def jobs(self, mcts: "MCTS") -> Iterator[Job]:
        """The first are for the simulations that need another task."""
        yield from mcts.unfinished_jobs()
        for _ in range(self.free_slots(mcts)):
            if not mcts.may_call() or has_enough_ends(mcts):
                return
            if (simulation := mcts.next_simulation()) is None:
                return
            yield mcts.job(simulation)

    def free_slots(self, mcts: "MCTS") -> int:
        return mcts.budget.free_slots()

    def task(self, mcts: "MCTS", simulation: Simulation, leaf: Leaf) -> Task:
        expands = bool(leaf.draws and mcts.budget.workers.expansion_count)
        rules = mcts.rules_for(simulation)
        function = reach if expands else roll_out
        return Task(function, (leaf,), rules, mcts.seed_for(simulation), expands)


def has_enough_ends(mcts: "MCTS") -> bool:
    """Paths to an end cost nothing, and would use up the budget while the others are out."""
    progress = mcts.progress
    if mcts.budget.workers.awaits:
        return _ENDS_PER_PAID_ANSWER <= progress.at_ends < progress.in_flight
    is_open = mcts.config.parallelism is None
    return is_open and _ENDS_PER_ANSWER <= progress.at_ends < progress.in_flight


class Extension:
    """Adds to plain WU-UCT. Any of them combine."""

    observes = False
    """It needs `observe`, which the fused loop otherwise saves."""

    def jobs(self, mcts: "MCTS") -> Iterator[Job]:
        """Work of its own, ahead of the simulations."""
        return iter(())

    def prepare(self, simulation: Simulation, rules: Rules) -> Rules:
        """The rules for this simulation's task."""
        return rules

    def observe(self, mcts: "MCTS", simulation: Simulation, evaluation: Evaluation) -> None:
        """The leaf is described, and nothing is backed up yet."""

    def completed(self, mcts: "MCTS", path: list[int]) -> None:
        """After the complete update."""

    def revise(self, mcts: "MCTS", choice: Choice) -> Choice:
        return choice

    def state(self) -> dict[str, Any]:
        """Its part of `Strategy.state`."""
        return {}
