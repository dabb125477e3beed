"""Guidance for the search: a prior over actions and a value for states."""

import inspect
import math
import random
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action, Environment
from wuuct.contracts.sampling import Sampled
from wuuct.errors import PolicyError

Prior: TypeAlias = Sequence[float] | Mapping[Action, float] | None
Value: TypeAlias = float | Sequence[float] | None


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

    def prior(self, env: Environment, actions: Sequence[Action]) -> Prior:
        """Weights of the legal `actions`, in their order or by action. None means uniform.

        Weights need not sum to 1. If no legal action has any, all count as equal.
        """
        return None

    def value(self, env: Environment) -> Value:
        """The discounted return that the player to move can expect. None means no estimate.

        Where each player has a reward, it is a tuple with a return for each.
        """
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


class BatchPolicy(Policy, ABC):
    """A prior and a value that are cheaper for many states at once, as a network's are.

    With `rollout_steps=0`, which it recommends, search evaluates the leaves of its simulations
    in flight in one call.
    """

    def encode(self, env: Environment) -> Any:
        """What `evaluate` needs of the present state. It must not change as `env` moves on."""
        return env.observe().copy()

    @abstractmethod
    def evaluate(
        self, states: Sequence[Any], actions: Sequence[Sequence[Action]]
    ) -> Sequence[tuple[Prior, Value]]:
        """For each encoded state, with its legal actions, the prior and the value."""

    def recommended_config(self, env: Environment) -> SearchConfig:
        config = env.recommended_config()
        solver = not env.stochastic if "solver" in config.auto else config.solver
        return config.replace(**_BY_VALUE_ALONE, solver=solver, auto=())

    def prior(self, env: Environment, actions: Sequence[Action]) -> Prior:
        return evaluated(self, [self.encode(env)], [actions])[0][0]

    def value(self, env: Environment) -> Value:
        actions = env.legal_actions()
        listed = [] if isinstance(actions, Sampled) else list(actions)
        return evaluated(self, [self.encode(env)], [listed])[0][1]


_BY_VALUE_ALONE: dict[str, Any] = {
    "selection": "puct",
    "rollout_steps": 0,
    "backup": "mean",
    "final_choice": "visits",
}


def takes_batches(policy: Policy) -> bool:
    """Not where a subclass has replaced `prior` or `value`, which `evaluate` would bypass."""
    if not isinstance(policy, BatchPolicy):
        return False
    prior, value, encode, evaluate = (
        next(cls for cls in type(policy).__mro__ if name in vars(cls))
        for name in ("prior", "value", "encode", "evaluate")
    )
    if vars(policy).keys() & {"prior", "value", "encode", "evaluate"}:
        return False
    return prior is value is BatchPolicy or {prior, value, encode} <= {evaluate, BatchPolicy}


def evaluated(
    policy: BatchPolicy, states: Sequence[Any], actions: Sequence[Sequence[Action]]
) -> list[tuple[Prior, Value]]:
    answers = policy.evaluate(states, actions)
    try:
        pairs = [(prior, value) for prior, value in answers]
    except (TypeError, ValueError):
        pairs = []
    if len(pairs) != len(states):
        raise PolicyError(
            f"{type(policy).__name__}.evaluate gave {answers!r:.60} for {len(states)} states: "
            "give a list with one (prior, value) for each"
        )
    return pairs


def policy_overrides(policy: Policy, method: str) -> bool:
    return getattr(type(policy), method) is not getattr(Policy, method)


def require_plain_methods(policy: Policy, env: Environment) -> None:
    if takes_batches(policy) and inspect.iscoroutinefunction(vars(type(policy)).get("evaluate")):
        raise PolicyError(f"{type(policy).__name__}.evaluate is an async def: make it a plain one")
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
    if type(prior) is not list and isinstance(prior, Mapping):
        weights = [float(prior.get(action, 0.0)) for action in actions]
    else:
        weights = list(map(float, prior))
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
