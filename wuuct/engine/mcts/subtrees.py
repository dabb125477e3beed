"""Evaluators whose task makes several simulations below one leaf.

All count in O while the task is out. The statistics of the leaf's actions come back, and the rest
of what the worker grew is let go.
"""

import math
import pickle
from collections.abc import Iterator
from functools import lru_cache

from wuuct.engine.mcts.in_worker import search_below
from wuuct.engine.mcts.strategy import MCTS, Evaluator
from wuuct.engine.plan import Plan
from wuuct.engine.strategy import Job, Simulation, bare_tree
from wuuct.tasks.evaluators import Evaluation, Leaf, reach
from wuuct.tasks.messages import Task
from wuuct.tasks.simulator import Simulator
from wuuct.tree.lines import needed_after
from wuuct.tree.store import CHANCE, RESERVED, ROOT

MAX_SIZE = 128
_MAX_ENDS_IN_FLIGHT = 32
_SECONDS_PER_TASK = 0.04
"""Shared among the open searches, since none can interrupt another's task."""
_TASKS_PER_WORKER = 2
_ROUNDS = 6
"""The budget holds at least so many times what is in flight."""
_SMALL_BUDGET = 3000
"""Large tasks make a shallow tree. Below this many simulations, they save only milliseconds."""
_NODES_PER_SIZE = 256
"""With transpositions, tasks grow with the tree. Large ones from the start lose tic-tac-toe."""
_FREQUENT_TRANSPOSITIONS = 0.2


class Subtrees(Evaluator):
    """Where a simulation costs less than its messages, a task grows a subtree.

    It sizes its tasks by the clock, and so is not for results that must repeat.
    """

    min_size = 4
    _plan = b""
    """Pickled once, since that takes as long as several simulations."""

    def jobs(self, mcts: MCTS) -> Iterator[Job]:
        progress, left = mcts.progress, mcts.budget.simulations_left()
        most, tasks = self.size_and_number(mcts, left)
        if most < self.min_size:
            yield from super().jobs(mcts)
            return
        yield from mcts.unfinished_jobs()
        # A path to an end is one simulation, and so takes only part of a task's place.
        while progress.unobserved < tasks * most and left - progress.unobserved >= 1:
            if mcts.has_enough_ends() or progress.at_ends >= _MAX_ENDS_IN_FLIGHT:
                return
            node = (path := mcts.policy.select([ROOT]))[-1]
            is_new = mcts.tree.kind[node] in (RESERVED, CHANCE) and not mcts.tree.proven[node]
            grows = is_new and len(path) - 1 != mcts.config.max_depth
            yield mcts.job(
                mcts.start(path, int(min(most, left - progress.unobserved)) if grows else 1)
            )

    def task(self, mcts: MCTS, simulation: Simulation, leaf: Leaf) -> Task:
        task = super().task(mcts, simulation, leaf)
        if simulation.size == 1 or not leaf.draws:
            return task
        self._plan = self._plan or pickle.dumps(mcts.plan)
        return task._replace(function=grow_subtree, arguments=(leaf, simulation.size, self._plan))

    def size_and_number(self, mcts: MCTS, left: float) -> tuple[int, float]:
        """Of the tasks to keep in flight."""
        progress, workers, tree = mcts.progress, mcts.budget.workers, mcts.tree
        tasks = _TASKS_PER_WORKER * workers.count
        # Paths that meet across two tasks are not merged, so where many meet, single ones pay more.
        is_graph = len(tree.transposition_of) > _FREQUENT_TRANSPOSITIONS * len(tree)
        most = len(tree) / _NODES_PER_SIZE if mcts.config.transpositions else math.inf
        if not progress.simulations or is_graph or most < self.min_size:
            return 1, tasks
        cost = (progress.expansion_seconds + progress.simulation_seconds) / progress.simulations
        cost = (cost + 1e-7) * workers.open_channels
        in_time = mcts.budget.seconds_left * workers.count / cost
        total = progress.simulations + min(left, in_time)
        parts: float = max(2 * _root_actions(mcts), _ROUNDS * tasks)
        if left < in_time:
            parts *= max(1, (_SMALL_BUDGET / total) ** 0.5)
        return int(min(most, MAX_SIZE, _SECONDS_PER_TASK / cost, total / parts)), tasks


class FanOut(Subtrees):
    """`fan_out`: a subtree of one level, with a simulation after each of the first actions."""

    min_size = 2

    def size_and_number(self, mcts: MCTS, left: float) -> tuple[int, float]:
        # A small search must not spend itself on the first few of the root's actions.
        expected = (
            mcts.progress.simulations + left if left < math.inf else 4 * mcts.progress.simulations
        )
        most = int(max(1, min(mcts.config.fan_out, expected / (4 * _root_actions(mcts)))))
        return most, min(mcts.budget.parallelism(per_task=most), mcts.budget.affordable_tasks(most))


def _root_actions(mcts: MCTS) -> int:
    return len(mcts.tree.children[ROOT]) + len(mcts.tree.untried[ROOT])


@lru_cache(8)
def _received(sent: bytes) -> Plan:
    plan: Plan = pickle.loads(sent)
    return plan


async def grow_subtree(simulator: Simulator, leaf: Leaf, count: int, sent: bytes) -> Evaluation:
    """Expand, then search below the new state with one simulation in flight."""
    problem, reached = simulator.problem, await reach(simulator, leaf)
    if (state := reached.expansion) is None or not state.actions:
        return reached
    tree = bare_tree(plan := _received(sent), state.snapshot or problem.save())
    tree.describe(ROOT, state.actions, state.mover, None, state.priors)
    if plan.evaluator == "fan-out":
        count = min(count, len(state.actions))
    tree.make_room(count)
    bar = -math.inf
    if plan.keeps_lines:
        bar = needed_after(problem.rules.end_from, state.reward, state.discount)
    grown = await search_below(simulator, tree, plan, count, bar=bar)
    return grown._replace(expansion=state, repeats=reached.repeats, children=tree.root_rows())
