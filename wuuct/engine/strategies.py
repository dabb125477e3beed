"""Putting together the strategy that a plan names."""

from collections.abc import Callable

from wuuct.engine.mcts.baselines import LeafParallel, RootParallel
from wuuct.engine.mcts.batches import Batches
from wuuct.engine.mcts.forced_wins import ForcedWins
from wuuct.engine.mcts.fused import Fused
from wuuct.engine.mcts.proving import Proving
from wuuct.engine.mcts.rollout_learning import RolloutLearning
from wuuct.engine.mcts.strategy import MCTS, Evaluator, Extension
from wuuct.engine.mcts.subtrees import FanOut, Subtrees
from wuuct.engine.mcts.transpositions import Transpositions
from wuuct.engine.plan import EvaluatorName
from wuuct.engine.planners.expected_improvement import ExpectedImprovement
from wuuct.engine.planners.portfolio.strategy import Portfolio
from wuuct.engine.strategy import Context, Strategy

_EVALUATORS: dict[EvaluatorName, Callable[[], Evaluator]] = {
    "rollout": Evaluator,
    "fused": Fused,
    "subtree": Subtrees,
    "batch": Batches,
    "fan-out": FanOut,
    "leaf": LeafParallel,
    "root": RootParallel,
}


def strategy_for(context: Context) -> Strategy:
    # Two of them need NumPy, which `import wuuct` does not load.
    match context.plan.strategy:
        case "portfolio":
            return Portfolio(context)
        case "expected improvement":
            return ExpectedImprovement(context)
        case "shooting":
            from wuuct.engine.planners.shooting import Shooting

            return Shooting(context)
        case "frontier":
            from wuuct.engine.planners.frontier.strategy import Frontier

            return Frontier(context)
    name = context.plan.evaluator
    if name == "fused" and context.tree.transposition_of:  # Of a kept subtree.
        name = "rollout"
    return MCTS(context, _EVALUATORS[name](), _extensions(context))


def _extensions(context: Context) -> list[Extension]:
    config, extensions = context.plan.config, list[Extension]()
    if config.transpositions:
        extensions.append(Transpositions(context.tree))
    if config.learn_rollouts and context.plan.evaluator != "root":  # Its subtrees learn alone.
        extensions.append(RolloutLearning(context))
    proving = Proving(context) if config.solver else None
    if config.tactics:
        extensions.append(ForcedWins(context, proving))
    return extensions if proving is None else [*extensions, proving]
