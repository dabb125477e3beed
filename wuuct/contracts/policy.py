"""Guidance for the search: a prior over actions and a value for states."""

import inspect
import math
import random
from collections.abc import Mapping, Sequence
from typing import Any

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action, Environment
from wuuct.contracts.sampling import Sampled
from wuuct.errors import PolicyError


class Policy:
    """The uniform policy with no value estimate. Subclass it for a heuristic.

    Methods may read the environment that they are given, and must leave its state as it is.
    With an `AsyncEnvironment`, `prior`, `value` and `rollout_action` may be `async def`.
    """

    def recommended_config(self, env: Environment) -> SearchConfig:
        """The settings that a planner with this policy uses when given none."""
        config = env.recommended_config()
        if guides_rollouts(self) and config.selection == "frontier":
            return config.replace(selection="ucb")  # The frontier makes no rollouts.
        return config

    def prepare(self, env: Environment, config: SearchConfig) -> None:
        """Check the fit, or learn the settings. Runs once, before workers get their copies."""

    def prior(
        self, env: Environment, actions: Sequence[Action]
    ) -> Sequence[float] | Mapping[Action, float] | None:
        """Weights of the legal `actions`, in their order or by action. None means uniform.

        Weights need not sum to 1. If no legal action has any, all count as equal.
        """
        return None

    def value(self, env: Environment) -> float | None:
        """The discounted return that the player to move can expect. None means no estimate."""
        return None

    def rollout_action(
        self, env: Environment, actions: Sequence[Action], rng: random.Random
    ) -> Action:
        """The next action of a rollout. The default draws it from the prior.

        Where actions are sampled, `actions` is the `Sampled`, and this makes the draws.
        """
        if isinstance(actions, Sampled):
            return actions.draw(rng)
        weights = prior_weights(self, env, actions)
        return rng.choice(actions) if weights is None else rng.choices(actions, weights)[0]


def policy_overrides(policy: Policy, method: str) -> bool:
    return getattr(type(policy), method) is not getattr(Policy, method)


def require_plain_methods(policy: Policy, env: Environment) -> None:
    for name in ("prior", "value", "rollout_action"):
        if inspect.iscoroutinefunction(getattr(policy, name)):
            raise PolicyError(
                f"{type(policy).__name__}.{name} is an async def, which only a search of a "
                f"wuuct.AsyncEnvironment awaits: make {env.display_name()} one"
            )


def guides_rollouts(policy: Policy) -> bool:
    return policy_overrides(policy, "prior") or policy_overrides(policy, "rollout_action")


def prior_weights(
    policy: Policy, env: Environment, actions: Sequence[Action]
) -> list[float] | None:
    """The policy's checked weights for `actions`, or None where they are all equal."""
    return checked_weights(policy, policy.prior(env, actions), actions)


def checked_weights(policy: Policy, prior: Any, actions: Sequence[Action]) -> list[float] | None:
    if prior is None:
        return None
    if isinstance(prior, Mapping):
        weights = [float(prior.get(action, 0.0)) for action in actions]
    else:
        weights = [float(weight) for weight in prior]
    if len(weights) != len(actions):
        raise PolicyError(
            f"{type(policy).__name__}.prior gave {len(weights)} weights for {len(actions)} "
            "legal actions: give one for each, or a mapping from action to weight"
        )
    total = sum(weights)
    if not math.isfinite(total) or min(weights) < 0:
        raise PolicyError(
            f"{type(policy).__name__}.prior gave {weights}: weights must be finite and at least 0"
        )
    return weights if total > 0 else None
