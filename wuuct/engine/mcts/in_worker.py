"""A search that runs inside a worker, on a tree of its own."""

import math
from random import Random
from time import perf_counter

from wuuct.engine.budget import Budget, Progress
from wuuct.engine.loop import Search
from wuuct.engine.mcts.fused import Fused
from wuuct.engine.mcts.proving import Proving
from wuuct.engine.mcts.rollout_learning import RolloutLearning
from wuuct.engine.mcts.strategy import MCTS, Evaluator, Extension
from wuuct.engine.mcts.transpositions import Transpositions
from wuuct.engine.plan import Plan
from wuuct.engine.resolve import can_fuse
from wuuct.engine.strategy import Context, Simulation
from wuuct.tasks.evaluators import Evaluation, Rollout
from wuuct.tasks.simulator import Simulator
from wuuct.tree.backup import Summary
from wuuct.tree.store import ROOT, Tree
from wuuct.workers.nested import NestedWorkers

_SIMULATIONS_PER_LOOK = 32
_ROLLOUTS_SENT_BACK = 8


class _Samples(Extension):
    """The first rollouts, for the extensions of the planner's search to learn from."""

    observes = True

    def __init__(self) -> None:
        self.rollouts: list[Rollout] = []

    def observe(self, mcts: MCTS, simulation: Simulation, evaluation: Evaluation) -> None:
        if len(self.rollouts) < _ROLLOUTS_SENT_BACK:
            self.rollouts += evaluation.rollouts
        self.observes = len(self.rollouts) < _ROLLOUTS_SENT_BACK


async def search_below(
    simulator: Simulator,
    tree: Tree,
    plan: Plan,
    simulations: float,
    env_steps: int | None = None,
    seconds: float = math.inf,
    bar: float = -math.inf,
) -> Evaluation:
    """The whole search loop, with one simulation in flight and the present task's rules.

    `bar` is that of the planner's top lines, as a return from this tree's root.
    """
    problem, config, is_whole = simulator.problem, plan.config, plan.evaluator == "root"
    rules, steps, expanding = problem.rules, problem.steps, simulator.expansion_seconds
    is_read = config.learn_rollouts or plan.infers_max_return
    workers, began = NestedWorkers(simulator), perf_counter()
    (channel := workers.channel()).deadline = began + seconds
    budget = Budget(config, Progress(began), workers, channel)
    budget.simulations, budget.env_steps, budget.fixed_parallelism = simulations, env_steps, 1
    plan = plan._replace(rules=rules, evaluator="rollout", infers_max_return=False)
    context = Context(tree, plan, Random(problem.rng.random()), budget)

    extensions: list[Extension] = [Transpositions(tree)] if config.transpositions else []
    samples = _Samples()
    if is_whole and config.learn_rollouts:
        extensions.append(RolloutLearning(context))
    elif is_read and not is_whole:
        extensions.append(samples)
    if config.solver:
        extensions.append(Proving(context))
    is_plain = simulator.is_plain and not (config.reproducible or env_steps)
    fuses = is_plain and can_fuse(config, problem.traits, rules)
    mcts = MCTS(context, Fused(_SIMULATIONS_PER_LOOK) if fuses else Evaluator(), extensions)
    mcts.top.bar = bar
    mcts.root_returns = [] if tree.players else None

    search = Search(mcts)
    # Once a subtree has stopped growing, the rest of the budget is worth more elsewhere.
    while not search.finished and (is_whole or tree.visits[ROOT] <= 1.5 * len(tree)):
        await search.advance(search.progress.simulations + _SIMULATIONS_PER_LOOK)
    search.close()
    problem.steps, simulator.expansion_seconds = steps + search.progress.env_steps, expanding
    proven = [child for child in tree.children[ROOT] if tree.proven[child]]
    best = mcts.final.best_line(proven) if plan.keeps_lines else None
    return Evaluation(
        returns=Summary.at(tree, ROOT) if mcts.root_returns is None else mcts.root_returns,
        cut=mcts.cut,
        rollouts=samples.rollouts,
        best=best and Rollout(best.line, best.worth),
    )
