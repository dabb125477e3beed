"""Evaluators whose task makes several simulations below one leaf.

All count in O while the task is out. The statistics of the leaf's actions come back, and the rest
of what the worker grew is let go.
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from wuuct.contracts.lines import Return, share_of
from wuuct.engine.mcts.in_worker import search_below, tree_from
from wuuct.engine.mcts.parts import Evaluator, has_enough_ends
from wuuct.engine.plan import Plan
from wuuct.engine.strategy import Job, Simulation
from wuuct.tasks.evaluators import Evaluation, Leaf, Rollout, reach
from wuuct.tasks.messages import Task
from wuuct.tasks.problem import Trace
from wuuct.tasks.rewinding import rewinder
from wuuct.tasks.simulator import Simulator
from wuuct.tree.backup import Summary, back_up
from wuuct.tree.solver import prove
from wuuct.tree.store import CHANCE, END, RESERVED, ROOT

if TYPE_CHECKING:
    from wuuct.engine.mcts.strategy import MCTS

MAX_SIZE = 128
_MIN_SIZE = 4
_MAX_ENDS_IN_FLIGHT = 32
_SECONDS_PER_TASK = 0.04
"""Shared among the open searches, since none can interrupt another's task."""
_TASKS_PER_WORKER = 2
_ROUNDS = 6
"""The budget holds at least so many times what is in flight."""
_SMALL_BUDGET = 3000
"""Large tasks make a shallow tree. Below this many simulations, they save only milliseconds."""
_NODES_TO_JUDGE_TRANSPOSITIONS = 64
_FREQUENT_TRANSPOSITIONS = 0.2


class FanOut(Evaluator):
    """`fan_out`: one simulation after each of the new state's first actions."""

    def jobs(self, mcts: "MCTS") -> Iterator[Job]:
        yield from mcts.unfinished_jobs()
        progress, left = mcts.progress, mcts.budget.simulations_left()
        # A small search must not spend itself on the first few of the root's actions.
        expected = progress.simulations + left if left < math.inf else 4 * progress.simulations
        most = int(max(1, min(mcts.config.fan_out, expected / (4 * _root_actions(mcts)))))
        tasks = mcts.budget.parallelism(per_task=most)
        # A path to an end is one simulation, and so takes only part of a task's place.
        while progress.in_flight - progress.at_ends + math.ceil(progress.at_ends / most) < tasks:
            if (size := int(min(most, left - progress.unobserved))) < 1:
                return
            path = mcts.policy.select([ROOT])
            fans_out = _can_grow(mcts, path) and len(path) - 1 != mcts.config.max_depth
            yield mcts.job(mcts.start(path, size if fans_out else 1))

    def task(self, mcts: "MCTS", simulation: Simulation, leaf: Leaf) -> Task:
        task = super().task(mcts, simulation, leaf)
        if simulation.size == 1:
            return task
        solver, max_return = mcts.config.solver, mcts.config.max_return
        arguments = leaf, simulation.size, mcts.config.backup == "best", solver, max_return
        return task._replace(function=fan_out, arguments=arguments)


class Subtrees(Evaluator):
    """Where a simulation costs less than its messages, a task grows a subtree.

    It sizes its tasks by the clock, and so is not for results that must repeat.
    """

    def jobs(self, mcts: "MCTS") -> Iterator[Job]:
        progress, left = mcts.progress, mcts.budget.simulations_left()
        tasks = _TASKS_PER_WORKER * mcts.budget.workers.count
        if (most := self._task_size(mcts, left, tasks)) < _MIN_SIZE:
            yield from super().jobs(mcts)
            return
        yield from mcts.unfinished_jobs()
        while progress.unobserved < tasks * most and left - progress.unobserved >= 1:
            if has_enough_ends(mcts) or progress.at_ends >= _MAX_ENDS_IN_FLIGHT:
                return
            path = mcts.policy.select([ROOT])
            size = int(min(most, left - progress.unobserved)) if _can_grow(mcts, path) else 1
            yield mcts.job(mcts.start(path, size))

    def free_slots(self, mcts: "MCTS") -> int:
        """A large task that is still out takes the place of all its simulations."""
        return mcts.budget.free_slots() - max(0, mcts.progress.unobserved - mcts.progress.in_flight)

    def task(self, mcts: "MCTS", simulation: Simulation, leaf: Leaf) -> Task:
        task = super().task(mcts, simulation, leaf)
        if simulation.size == 1 or not leaf.draws:
            return task
        return task._replace(function=grow_subtree, arguments=(leaf, simulation.size, mcts.plan))

    def _task_size(self, mcts: "MCTS", left: float, tasks: int) -> int:
        progress, workers, tree = mcts.progress, mcts.budget.workers, mcts.tree
        # Paths that meet across two tasks are not merged, so where many meet, single ones pay more.
        is_graph = len(tree.transposition_of) > _FREQUENT_TRANSPOSITIONS * len(tree)
        is_early = len(tree) < _NODES_TO_JUDGE_TRANSPOSITIONS
        if not progress.simulations or (mcts.config.transpositions and (is_graph or is_early)):
            return 1
        cost = (progress.expansion_seconds + progress.simulation_seconds) / progress.simulations
        cost = (cost + 1e-7) * workers.open_channels
        in_time = mcts.budget.seconds_left * workers.count / cost
        total = progress.simulations + min(left, in_time)
        parts: float = max(2 * _root_actions(mcts), _ROUNDS * tasks)
        if left < in_time:
            parts *= max(1, (_SMALL_BUDGET / total) ** 0.5)
        return int(min(MAX_SIZE, _SECONDS_PER_TASK / cost, total / parts))


def _root_actions(mcts: "MCTS") -> int:
    return len(mcts.tree.children[ROOT]) + len(mcts.tree.untried[ROOT])


def _can_grow(mcts: "MCTS", path: list[int]) -> bool:
    return mcts.tree.kind[path[-1]] in (RESERVED, CHANCE) and not mcts.tree.proven[path[-1]]


async def grow_subtree(simulator: Simulator, leaf: Leaf, count: int, plan: Plan) -> Evaluation:
    """Expand, then search below the new state with one simulation in flight."""
    problem, reached = simulator.problem, await reach(simulator, leaf)
    if (state := reached.expansion) is None or not state.actions:
        return reached
    tree = tree_from(problem, state.snapshot or problem.save(), plan.config.max_snapshot_bytes)
    tree.describe(ROOT, state.actions, state.mover, None, state.priors)
    grown = await search_below(simulator, tree, plan, count)
    return grown._replace(expansion=state, repeats=reached.repeats, children=tree.root_rows())


async def fan_out(
    simulator: Simulator, leaf: Leaf, count: int, best: bool, solver: bool, max_return: float | None
) -> Evaluation:
    problem, reached = simulator.problem, await reach(simulator, leaf)
    if (state := reached.expansion) is None or not state.actions:
        return reached
    snapshot = state.snapshot or problem.save()
    tree, rewind = tree_from(problem, b"", 0), rewinder(problem.env, snapshot)
    tree.describe(ROOT, state.actions[:count], state.mover, None)
    returns, rollouts, cut = list[Return](), [], False
    while tree.untried[ROOT] and not tree.proven[ROOT]:
        if returns:
            rewind()
        child, problem.trace = tree.reserve(ROOT), Trace()
        reward, discount, ended = await problem.play(tree.action[child], state.mover)
        tree.set_decision(child, reward, discount, problem.held)
        future = 0.0
        if is_whole := ended or not problem.actions():
            tree.kind[child] = END
        else:
            tree.mover[child] = problem.mover()
            future, ended = await simulator.simulate()
            cut, is_whole = cut or not ended, ended and len(problem.trace.actions) > 1
        returns.append(back_up(tree, [ROOT, child], (future,), 0, best))
        if solver:
            prove(tree, [ROOT, child], max_return)
        if problem.rules.wants_line:
            rollouts.append(
                Rollout(problem.trace.line(is_whole), returns[-1], problem.trace.movers)
            )
    top = max(rollouts, key=lambda each: share_of(each.future, 0), default=None)
    summary = returns if tree.players else Summary.of(returns)
    return Evaluation(state, (), summary, cut, rollouts, top, tree.root_rows())
