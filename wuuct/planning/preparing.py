"""Getting a policy ready for a planner, and learning which settings it recommends."""

import importlib

from wuuct.contracts.adapter import Adapter
from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Environment, lacks
from wuuct.contracts.policy import Policy, policy_overrides, takes_batches
from wuuct.engine.plan import PolicyFacts
from wuuct.replicas.model import Model


def prepared_model(
    env: Environment, policy: Policy, given: SearchConfig | None
) -> tuple[Model, PolicyFacts]:
    """It may load a network, so it is for a thread."""
    config = policy.recommended_config(env) if given is None else given
    policy.prepare(env, config)
    if config.selection == "frontier":
        importlib.import_module("numpy")  # In the first search, it would stall the loop.
    facts = PolicyFacts(
        policy_overrides(policy, "prior") and not lacks(policy, "prior"),
        policy_overrides(policy, "value") and not lacks(policy, "value"),
        policy_overrides(policy, "rollout_action"),
        takes_batches(policy),
        _recommended_settings(env, policy, config, given is not None),
        given is not None,
    )
    return Model(env, policy, config), facts


def _recommended_settings(
    env: Environment, policy: Policy, config: SearchConfig, is_given: bool
) -> frozenset[str]:
    """Those whose value comes from the policy or an adapter, also in a given config."""
    try:
        advice = policy.recommended_config(env) if is_given else config
        users = SearchConfig() if isinstance(env, Adapter) else env.recommended_config()
    except Exception:  # A config was given, so nothing needs them.
        return frozenset()
    return frozenset(
        name
        for name, value in vars(config).items()
        if value == getattr(advice, name) != getattr(users, name)
    )
