"""What an adapter of a library can tell the planner, beyond what any environment does.

These are on a class of their own, where they cannot collide with a user's names.
"""

from typing import Any, ClassVar

from wuuct.contracts.environment import Action, Environment, overrides, unwrapped
from wuuct.states.attributes import attributes


class Adapter(Environment):
    """An `Environment` that spares the planner some checks, and answers for them itself."""

    skips_start_up_trials: ClassVar[bool] = False
    """It is known to be sound and expensive: it is neither checked nor timed."""
    name_is_kind: ClassVar[bool] = False
    """Another `display_name()` means another game, which needs its own planner."""
    watches_own_generators: ClassVar[bool] = False
    """It raises `undeclared_chance` itself, and `key()` stands for its state in saved results."""
    uses_global_generators: bool = False
    """It draws from those of `random`, NumPy or PyTorch. Search then need not find that out."""
    rewards_per_step: int = 0
    """The length of its tuples of rewards; 0 if it gives none."""

    def stop_observing(self) -> None:
        """Nobody will ask this copy, or this forked twin of the live one, to observe or render."""

    def was_truncated(self) -> bool:
        """Did the last step meet a time limit, and no true end?"""
        return False

    def left_out_of_snapshots(self) -> dict[str, Any]:
        """All that a copy might not get from `restore`. Each search compares it with workers'."""
        return _all_attributes(self)

    def action_name_now(self, action: Action) -> str:
        """Where an action's name depends on the state."""
        return self.action_name(action)


def declared(env: Environment) -> Adapter | type[Adapter]:
    """Has the attributes of `Adapter`, for any environment."""
    return inner if isinstance(inner := unwrapped(env), Adapter) else Adapter


def left_out_of_snapshots(env: Environment) -> dict[str, Any]:
    return env.left_out_of_snapshots() if isinstance(env, Adapter) else _all_attributes(env)


def action_name_now(env: Environment, action: Action) -> str:
    return env.action_name_now(action) if isinstance(env, Adapter) else env.action_name(action)


def _all_attributes(env: Environment) -> dict[str, Any]:
    if not overrides(env, "snapshot") and not overrides(env, "restore"):
        return {}
    state = env.__getstate__() if overrides(env, "__getstate__") else attributes(env)
    parts = dict(state) if isinstance(state, dict) else {"state": state}
    if overrides(env, "__reduce__") or overrides(env, "__reduce_ex__"):
        parts["<arguments>"] = env.__reduce_ex__(5)[1]
    return {str(name): value for name, value in parts.items()}
