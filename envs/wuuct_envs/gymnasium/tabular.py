"""Gymnasium's tabular environments, which draw a number even where one outcome is certain."""

from typing import Any

from gymnasium import wrappers

from wuuct_envs.saving.layers import Layers


def is_certain(layers: Layers, has_other_dice: bool) -> bool:
    """Their draws can decide nothing."""
    base: Any = layers.base
    if not type(base).step.__module__.startswith("gymnasium.envs.toy_text"):
        return False
    wrappers_are_certain = all(
        type(layer) is wrappers.TimeLimit or (_only_transforms(layer) and not has_other_dice)
        for layer in layers.kept[:-1]
    )
    if not (wrappers_are_certain and hasattr(base, "P")) or is_fickle(base):
        return False
    rows = (outcomes for by_action in base.P.values() for outcomes in by_action.values())
    return all(sum(p > 0 for p, *_ in row) == 1 for row in rows)


def is_fickle(base: object) -> bool:
    """Taxi's passenger may change their mind, which its table does not show."""
    return bool(getattr(base, "fickle_passenger", False))


def _only_transforms(layer: object) -> bool:
    is_built_in = type(layer).__module__.startswith("gymnasium.wrappers")
    return is_built_in and isinstance(
        layer, wrappers.TransformReward | wrappers.TransformObservation
    )
