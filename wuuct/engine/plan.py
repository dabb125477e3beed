"""What is known before a search, and how it is to be run."""

from typing import Literal, NamedTuple

from wuuct.contracts.config import SearchConfig
from wuuct.tasks.messages import Rules
from wuuct.tasks.traits import Traits

StrategyName = Literal["mcts", "portfolio", "frontier", "expected improvement", "shooting"]
EvaluatorName = Literal["rollout", "fused", "subtree", "batch", "fan-out", "leaf", "root"]

BYTES_PER_STEP = 2**14
"""Saving and hashing so much of a state takes about as long as a step in Python, some 20 µs."""


class PolicyFacts(NamedTuple):
    has_prior: bool = False
    has_value: bool = False
    picks_actions: bool = False
    takes_batches: bool = False
    recommended: frozenset[str] = frozenset()
    """The settings that have the value which it or an adapter recommends, and not the user."""
    config_is_given: bool = False
    """The user may then have chosen such a value too."""


class Facts(NamedTuple):
    """Of the environment, its present state, the policy and the workers."""

    name: str
    traits: Traits
    takes_turns: bool = False
    actions: Literal["listed", "sampled", "box"] = "listed"
    """At the root."""
    has_own_rollouts: bool = False
    has_lives: bool = True
    has_features: bool = True
    paths_meet: bool = True
    """Its keys are not the whole history."""
    state_bytes: int = 0
    policy: PolicyFacts = PolicyFacts()
    workers: int = 0
    expansion_workers: int = 0
    may_fuse: bool = False
    hint_steps: int = 0
    earlier_horizon: int = 0
    """What shooting asked for at the end of the search that this one resumes."""

    @property
    def has_opponent(self) -> bool:
        """It may have one. `Traits.has_opponent` says that one has been seen."""
        return self.takes_turns or bool(self.traits.players)


class Plan(NamedTuple):
    config: SearchConfig
    """As it is used, with nothing left automatic."""
    strategy: StrategyName
    evaluator: EvaluatorName
    rules: Rules
    keeps_lines: bool
    """One player and no chance, so a line can be played as it was found."""
    facts: Facts
    infers_max_return: bool = False
    expects_ends: bool = False
    """The automatic horizon was meant to reach every end."""
    needs_probe: bool = False
    """The plan is provisional. Resolve it again with a probe."""
    dropped: tuple[tuple[str, str], ...] = ()
    """The settings that the user gave and that are not used, each with the reason."""

    @property
    def meaning(self) -> tuple[object, ...]:
        """A tree can be carried over only between plans whose statistics mean the same."""
        config = self.config
        returns = config.discount, config.rollout_steps, config.action_repeat, config.backup
        proofs = config.solver, self.infers_max_return
        return self.strategy, self.keeps_lines, self.rules.needs_listed, returns, proofs

    def can_play_lines_of(self, other: "Plan") -> bool:
        """A held action's reward is discounted over its steps."""
        same_holds = self.config.action_repeat == other.config.action_repeat
        same_rewards = not self.rules.holds or self.config.discount == other.config.discount
        return self.keeps_lines and same_holds and same_rewards
