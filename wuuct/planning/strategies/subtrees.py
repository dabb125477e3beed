"""Descent on workers where a simulation costs less than its messages: a task grows a subtree.

All its simulations count in O while it is out. The new state's actions come back with their
returns, and the rest of the subtree is let go.
"""

import math
from collections.abc import Iterator
from functools import partial
from random import Random
from time import perf_counter
from typing import Any, NamedTuple

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Line
from wuuct.planning.strategies.base import Scene, Simulation
from wuuct.planning.strategies.best_lines import BestLines
from wuuct.planning.strategies.descent import Descent
from wuuct.planning.strategies.growth import task_for
from wuuct.planning.strategies.in_worker import search_in_worker, tree_from
from wuuct.planning.strategies.sprint import Sprinter, can_sprint
from wuuct.states.transport import freeze
from wuuct.tasks.messages import Abandoned, Call, Outcome, Request, Stop, Task
from wuuct.tasks.runner import Runner
from wuuct.tree.store import CHANCE, END, RESERVED, ROOT, Tree
from wuuct.tree.updates import Returns

MAX_SIZE = 128
_MIN_SIZE = 4
_ENDS_PER_ANSWER = 8
_SIMULATIONS_PER_LOOK = 32
_SECONDS_PER_TASK = 0.04
"""Shared among the open searches, since none can interrupt another's task."""
_TASKS_PER_ROOT_ACTION = 2
_TASKS_PER_WORKER = 2
_ROUNDS = 6
"""The budget holds at least so many times what is in flight."""
_SMALL_BUDGET = 3000
"""Large tasks make a shallow tree. Below this many simulations, they save only milliseconds."""

_COPIED = ("reward", "discount", "visits", "doubt", "value", "mean", "squares", "low", "high")


class Grown(NamedTuple):
    outcome: Outcome
    """Of expanding the subtree's root."""
    returns: Returns
    actions: list[Action]
    columns: list[Any]
    """For those actions: the columns in `_COPIED`."""
    proofs: list[tuple[int, float, int, bool]]
    """By place: the exact return, the moves to the end, and whether it is an end itself."""

    @property
    def steps(self) -> int:
        return self.outcome.steps

    @property
    def expansion_seconds(self) -> float:
        return self.outcome.expansion_seconds

    @property
    def simulation_seconds(self) -> float:
        return self.outcome.simulation_seconds


class Subtrees(Descent):
    """Sizes its tasks by the clock, and so is not for results that must repeat."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._proven_child: list[int] = []

    def select(self) -> Iterator[Simulation]:
        tally, left = self.tally, self.budget.simulations_left()
        tasks = _TASKS_PER_WORKER * self.budget.workers.count
        if (most := self._task_size(left, tasks)) < _MIN_SIZE:
            for _ in range(self.budget.free_slots() + tally.in_flight - tally.unobserved):
                yield self.descend()
            return
        # A path to an end is one simulation, and so takes only part of a task's place.
        while (
            tally.unobserved < tasks * most
            and tally.at_ends < 4 * _ENDS_PER_ANSWER
            and left - tally.unobserved >= 1
        ):
            if _ENDS_PER_ANSWER <= tally.at_ends < tally.in_flight:
                return  # They would use up the budget while the others are out.
            simulation = self.descend()
            if self._can_grow(simulation.path):
                simulation.size = int(min(most, left - tally.unobserved))
            yield simulation

    def request(self, simulation: Simulation) -> Request | None:
        if simulation.size == 1 or not self._can_grow(simulation.path):
            return super().request(simulation)
        task = task_for(self.tree, simulation.path, self.rng.getrandbits(63), self.rules, False)
        return Call(grow_subtree, (task, simulation.size))

    def absorb(self, simulation: Simulation, answer: Any) -> float | Returns | None:
        self._proven_child = []
        if not isinstance(answer, Grown):
            future = super().absorb(simulation, answer)
            is_short = isinstance(future, float) and simulation.size > 1
            return Returns.of([future]) if is_short else future  # type: ignore[list-item]
        super().absorb(simulation, answer.outcome)
        if not answer.returns.visits:
            return None
        node, self.grain = simulation.path[-1], max(self.grain, answer.returns.visits)
        if not self.tree.children[node]:  # Another task may have come back first.
            self._add_children(node, answer)
        return answer.returns

    def prove(self, path: list[int]) -> None:
        super().prove(path + self._proven_child)

    def _can_grow(self, path: list[int]) -> bool:
        return self.tree.kind[path[-1]] in (RESERVED, CHANCE) and not self.tree.proven[path[-1]]

    def _task_size(self, left: float, tasks: int) -> int:
        tally, tree = self.tally, self.tree
        if not tally.simulations:
            return 1
        cost = (tally.expansion_seconds + tally.simulation_seconds) / tally.simulations + 1e-7
        workers = self.budget.workers
        in_time = self.budget.seconds_left * workers.count / (cost * workers.open_channels)
        total = tally.simulations + min(left, in_time)
        actions = len(tree.children[ROOT]) + len(tree.untried[ROOT])
        parts: float = max(_TASKS_PER_ROOT_ACTION * actions, _ROUNDS * tasks)
        if left < in_time:
            parts *= max(1, (_SMALL_BUDGET / total) ** 0.5)
        return int(min(MAX_SIZE, _SECONDS_PER_TASK / (cost * workers.open_channels), total / parts))

    def _add_children(self, node: int, grown: Grown) -> None:
        """They stay reserved: most are never selected, and the rest grow anew."""
        tree, tried = self.tree, set(grown.actions)
        others = [action for action in tree.untried[node] if action not in tried]
        if len(others) + len(tried) != len(tree.untried[node]):
            return  # With max_width, another task has drawn other actions.
        tree.untried[node] = (*grown.actions, *others)
        children = tree.reserve_many(node, len(tried))
        for name, values in zip(_COPIED, grown.columns, strict=True):
            getattr(tree, name)[children.start : children.stop] = values
        for place, exact, moves, is_end in grown.proofs:
            child = children[place]
            tree.exact[child], tree.proof_moves[child] = exact, moves
            tree.kind[child] = END if is_end else RESERVED
            if self.config.solver:
                tree.proven[child], self._proven_child = True, [child]


def grow_subtree(runner: Runner, stop: Stop, task: Task, simulations: int) -> Grown:
    """A `Call`: expand, then search below the new state with one simulation in flight."""
    outcome, began = runner.run(task, stop), perf_counter()
    state, env, config = outcome.expansion, runner.env, runner.config
    if state is None or not state.actions:
        return Grown(outcome, Returns.none(), [], [], [])
    tree = tree_from(runner, state.snapshot or freeze(env.snapshot()), config)
    tree.describe(ROOT, state.actions, state.player, None, state.priors)
    line, steps, cut = _search_below(runner, stop, tree, simulations)
    children = tree.children[ROOT]
    rows = slice(1, 1 + len(children)) if children[-1] == len(children) else None
    columns = [
        column[rows] if rows else _picked(column, children)
        for column in map(partial(getattr, tree), _COPIED)
    ]
    proofs = [
        (place, tree.exact[child], tree.proof_moves[child], tree.kind[child] == END)
        for place, child in enumerate(children)
        if tree.proven[child] or tree.kind[child] == END
    ]
    seconds = perf_counter() - began
    outcome = outcome._replace(
        steps=outcome.steps + steps,
        simulation_seconds=seconds,
        line=line,
        cut=cut,
        future=tree.mean[ROOT],
    )
    actions = [tree.action[child] for child in children]
    return Grown(outcome, Returns.at(tree, ROOT), actions, columns, proofs)


def _picked(column: Any, rows: tuple[int, ...]) -> Any:
    picked = column[:0]
    picked.extend(map(column.__getitem__, rows))
    return picked


def _search_below(
    runner: Runner, stop: Stop, tree: Tree, simulations: int
) -> tuple[Line | None, int, bool]:
    """The best line, the steps taken, and whether a rollout was cut."""
    config, rng = runner.config, runner.rng
    if runner.is_plain and can_sprint(config, tree):
        lines, before, began = BestLines(tree, config), runner.steps, perf_counter()
        sprinter = Sprinter(tree, config, lines, rng, finds_keys=False)
        # Once the subtree has stopped growing, the rest of the budget is worth more elsewhere.
        while (left := simulations - tree.visits[ROOT]) and tree.visits[ROOT] <= 1.5 * (
            len(tree) - tree.spare_rows
        ):
            count = min(left, _SIMULATIONS_PER_LOOK)
            if sprinter.run(runner, stop, count, math.inf) < count:
                if stop():
                    raise Abandoned
                break
        runner.note_pace(perf_counter() - began)
        best = lines.best()
        return None if best is None else best.line, runner.steps - before, sprinter.cut
    config = config.replace(algorithm="uct", simulations=simulations, seconds=None, env_steps=None)
    descent, spent = search_in_worker(runner, stop, tree, config, Random(rng.random()), math.inf)
    best = descent.lines.best()
    return None if best is None else best.line, spent.env_steps, descent.cut
