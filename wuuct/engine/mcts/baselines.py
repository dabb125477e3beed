"""The paper's baselines that differ in their tasks. TreeP is a rule in `tree/scores.py`."""

import math
from collections import deque
from collections.abc import Iterator
from functools import partial

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Return
from wuuct.contracts.sampling import DRAW
from wuuct.engine.mcts.in_worker import search_below
from wuuct.engine.mcts.strategy import MCTS, Evaluator
from wuuct.engine.plan import Plan
from wuuct.engine.strategy import Job, Simulation, bare_tree
from wuuct.states.transport import Frozen
from wuuct.tasks.evaluators import Evaluation, Leaf, reach
from wuuct.tasks.messages import Report, Task
from wuuct.tasks.simulator import Simulator
from wuuct.tree.backup import count_of
from wuuct.tree.solver import set_proven
from wuuct.tree.store import ROOT, STATE

_SEARCHING_SHARE = 0.85
"""Of the time left. The rest lets RootP's last subtrees return before the deadline."""


class LeafParallel(Evaluator):
    """LeafP: expand one leaf, simulate it on every worker, and wait for all.

    With chance, a round shares only the root's action.
    """

    def jobs(self, mcts: MCTS) -> Iterator[Job]:
        tree, progress = mcts.tree, mcts.progress
        if not progress.unobserved and mcts.may_call() and (slots := mcts.budget.free_slots()) > 0:
            path = mcts.policy.select([ROOT])
            mcts.unfinished.append(mcts.start(path, 1 if tree.stochastic else slots))
            # Each meets its own chance, or one outcome would count for a whole round.
            for _ in range(slots - 1 if tree.stochastic else 0):
                shared = path[: 1 if tree.action[path[1]] is DRAW else 2]
                mcts.unfinished.append(mcts.start(mcts.policy.select(shared)))
        for simulation in list(mcts.unfinished):
            leaf = simulation.path[-1]
            if simulation.size > 1 and (tree.kind[leaf] == STATE or tree.is_known(leaf)):
                mcts.unfinished.remove(simulation)
                mcts.finish(simulation, ())
                mcts.unfinished += [mcts.start(simulation.path) for _ in range(simulation.size)]
        yield from mcts.unfinished_jobs()

    def task(self, mcts: MCTS, simulation: Simulation, leaf: Leaf) -> Task:
        task = super().task(mcts, simulation, leaf)
        return task._replace(function=reach, expands=True) if leaf.draws else task


class RootParallel(Evaluator):
    """RootP: the root's actions share the budget evenly, and workers search below them."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[int, float]] | None = None

    def jobs(self, mcts: MCTS) -> Iterator[Job]:
        tree, budget, progress = mcts.tree, mcts.budget, mcts.progress
        if self._waiting is None:
            self._waiting = self._share_out(mcts)
        at_once = int(budget.parallelism())
        if not mcts.config.reproducible or mcts.config.seconds:  # It decides the shares of steps.
            at_once = min(at_once, max(1, budget.workers.count))
        while self._waiting and progress.in_flight < at_once:
            rounds = math.ceil(len(self._waiting) / at_once)
            seconds = _SEARCHING_SHARE * budget.seconds_left / rounds
            if (steps := mcts.config.env_steps) is not None:
                if progress.env_steps >= steps:
                    return
                # What earlier subtrees left over goes to the later ones.
                sharers = len(self._waiting) + progress.in_flight
                steps = max(1, (steps - progress.env_steps) // sharers)
            child, simulations = self._waiting.popleft()
            root = tree.snapshot[ROOT], tree.action[child], tree.mover[ROOT]
            arguments = *root, mcts.plan, (simulations, steps, seconds)
            task = Task(_search_action, arguments, mcts.rules, mcts.rng.getrandbits(63))
            yield Job(task, partial(self._tell, mcts, mcts.start([ROOT, child])))

    def _share_out(self, mcts: MCTS) -> deque[tuple[int, float]]:
        """One subtree an action; several, where that would leave workers with none."""
        tree, simulations = mcts.tree, mcts.budget.simulations
        while tree.untried[ROOT] and len(tree.children[ROOT]) < simulations:
            tree.reserve(ROOT)
        children = tree.children[ROOT]
        places = children * math.ceil(mcts.budget.parallelism() / len(children))
        if simulations == math.inf:
            return deque((child, math.inf) for child in places)
        each, extra = divmod(int(simulations), len(places))
        shares = ((child, each + (n < extra)) for n, child in enumerate(places))
        return deque(share for share in shares if share[1])

    def _tell(self, mcts: MCTS, simulation: Simulation, report: Report) -> None:
        evaluation, exact = report.value
        if not count_of(evaluation.returns):
            mcts.finish(simulation, ())
            return
        if exact is not None:
            set_proven(mcts.tree, simulation.path[-1], exact)
        mcts.varied = True  # Only the returns come back.
        mcts.absorb(simulation, evaluation)


async def _search_action(
    simulator: Simulator,
    snapshot: Frozen,
    action: Action,
    mover: int,
    plan: Plan,
    budget: tuple[float, int | None, float],
) -> tuple[Evaluation, Return | None]:
    """Sequential UCT from a root that has only this action. Also its return, if that is proven."""
    tree = bare_tree(plan, snapshot)
    tree.describe(ROOT, (action,), mover, None)
    evaluation = await search_below(simulator, tree, plan, *budget)
    return evaluation, tree.exact[ROOT] if tree.proven[ROOT] else None
