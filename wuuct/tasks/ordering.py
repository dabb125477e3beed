"""Which of a new node's actions are tried, and in what order."""

from random import Random
from typing import NamedTuple

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action


class Choices(NamedTuple):
    actions: tuple[Action, ...]
    priors: tuple[float, ...] | None = None
    """Only for PUCT, and only if they differ."""


def choices(
    actions: list[Action], weights: list[float] | None, config: SearchConfig, rng: Random
) -> Choices:
    """Up to `max_width` actions: drawn from the prior without replacement, or by rank for PUCT."""
    if weights is None:
        rng.shuffle(actions)
        return Choices(tuple(actions[: config.max_width]))
    if config.selection == "puct":
        ranks = [(-weight, rng.random()) for weight in weights]
    else:
        # Sorting exponential waiting times is the same as drawing one by one.
        ranks = [(0, rng.expovariate(1) / w) if w else (1, rng.random()) for w in weights]
    floor = config.min_prior * max(weights)
    plausible = (index for index, weight in enumerate(weights) if weight >= floor)
    order = sorted(plausible, key=ranks.__getitem__)[: config.max_width]
    total = sum(weights[index] for index in order)
    priors = tuple(weights[i] / total for i in order) if config.selection == "puct" else None
    return Choices(tuple(actions[index] for index in order), priors)
