"""`learn_rollouts=True`: an A/B test of MAST-style rollout policies.

Immediate rewards can mislead, and so can mean returns. So a policy is taken up only once its
rollouts have beaten those of the one in use.
"""

import math
from typing import Any, NamedTuple

from wuuct.contracts.lines import Return, share_of
from wuuct.engine.mast_tables import MastTable
from wuuct.engine.mcts.strategy import MCTS, Extension
from wuuct.engine.strategy import Context, Simulation
from wuuct.tasks.evaluators import Evaluation, Rollout
from wuuct.tasks.mast import Mast, MastBySeat
from wuuct.tasks.messages import Rules
from wuuct.tasks.traits import UNCOUNTED
from wuuct.tree.backup import mean_return

GIVEN, BY_RETURN, BY_REPLY, BY_REWARD = POLICIES = range(4)
_SURE = 2.0
"""Standard errors by which a policy must lead."""
# The rest are untuned.
_DRAWS = 3
_MIN_TRIALS = 12
_ROLLOUTS_READ_IN_FULL = 1000


class _Trial(NamedTuple):
    """One player rolls out with this policy, and the others with the one in use."""

    policy: int
    player: int
    in_use: int


class _Record(NamedTuple):
    trials: int = 0
    total: float = 0.0
    squares: float = 0.0

    def plus(self, advantage: float) -> "_Record":
        square = advantage * advantage  # A power would raise where this is infinite.
        return _Record(self.trials + 1, self.total + advantage, self.squares + square)


class RolloutLearning(Extension):
    observes = True

    def __init__(self, context: Context) -> None:
        tree, self._rng = context.tree, context.rng
        self._players = 3 if tree.players == UNCOUNTED else tree.players or 1 + tree.has_opponent
        fresh = {
            BY_RETURN: MastTable("player"),
            BY_REPLY: MastTable("last action"),
            BY_REWARD: MastTable("player"),
        }
        tables, in_use, records = context.earlier.get("rollouts", (fresh, GIVEN, [_Record()] * 4))
        self._tables: dict[int, MastTable] = {n: table.faded() for n, table in tables.items()}
        self._in_use: int = in_use
        self._records: list[_Record] = list(records)
        self._rollouts = 0

    def prepare(self, simulation: Simulation, rules: Rules) -> Rules:
        policy, player = self._rng.choice(POLICIES), self._rng.randrange(self._players)
        # A policy that keeps losing is tried ever less, as is one that makes no difference.
        interest = 0.1 if self._lead(policy) < -_SURE else 0.5
        if self._rng.random() > interest * 200 / (200 + self._records[policy].trials):
            policy = self._in_use
        simulation.note = _Trial(policy, player, self._in_use)
        own, others = self._mast(policy), self._mast(self._in_use)
        return rules._replace(mast=MastBySeat(player, own, others)) if own or others else rules

    def observe(self, mcts: MCTS, simulation: Simulation, evaluation: Evaluation) -> None:
        tree = mcts.tree
        known = next((node for node in reversed(simulation.path) if tree.visits[node] > 3), None)
        for rollout in evaluation.rollouts if known is not None else ():
            self._learn(simulation.note, rollout, rollout.future - mean_return(tree, known or 0))

    def state(self) -> dict[str, Any]:
        return {"rollouts": (self._tables, self._in_use, self._records)}

    def _learn(self, trial: _Trial, rollout: Rollout, advantage: Return) -> None:
        """`advantage` is how much more than expected the rollout gave."""
        self._rollouts += 1
        if self._rollouts < _ROLLOUTS_READ_IN_FULL or not self._rollouts % 8:
            self._tables[BY_RETURN].add_return(rollout.line, advantage, rollout.movers)
            self._tables[BY_REPLY].add_return(rollout.line, advantage, rollout.movers)
            self._tables[BY_REWARD].add_rewards(rollout.line, rollout.movers)
        if trial.in_use == self._in_use:
            record = self._records[trial.policy].plus(share_of(advantage, trial.player))
            self._records[trial.policy] = record
            if self._lead(trial.policy) > _SURE:
                self._in_use, self._records = trial.policy, [_Record()] * len(POLICIES)

    def _mast(self, policy: int) -> Mast | None:
        return None if policy == GIVEN else self._tables[policy].mast(_DRAWS)

    def _lead(self, policy: int) -> float:
        """Over the policy in use, in standard errors."""
        one, other = self._records[policy], self._records[self._in_use]
        if policy == self._in_use or min(one.trials, other.trials) < _MIN_TRIALS:
            return 0.0
        variance = (one.squares + other.squares) / (one.trials + other.trials)
        error = math.sqrt(variance / one.trials + variance / other.trials)
        return (one.total / one.trials - other.total / other.trials) / error if error else 0.0
