"""Which of a new node's actions are tried, and in what order."""

from random import Random
from typing import NamedTuple

from wuuct.contracts.environment import Action
from wuuct.tasks.messages import Rules


class Choices(NamedTuple):
    actions: tuple[Action, ...]
    priors: tuple[float, ...] | None = None
    """Only for PUCT, and only if they differ."""


def choices(
    actions: list[Action], weights: list[float] | None, rules: Rules, rng: Random
) -> Choices:
    """Up to `max_width` actions: drawn from the prior without replacement, or by rank for PUCT."""
    if weights is None:
        rng.shuffle(actions)
        return Choices(tuple(actions[: rules.max_width]))
    by_rank, floor = rules.ranks_by_prior, rules.min_prior * max(weights)
    order = [i for i, w in enumerate(weights) if w >= floor] if floor else list(range(len(weights)))
    if not by_rank:
        # Sorting exponential waiting times is the same as drawing one by one.
        ranks = [(0, rng.expovariate(1) / w) if w else (1, rng.random()) for w in weights]
        order.sort(key=ranks.__getitem__)
        return Choices(tuple([actions[index] for index in order[: rules.max_width]]))
    if len(set(weights)) < len(weights):
        rng.shuffle(order)
    order.sort(key=weights.__getitem__, reverse=True)
    kept = [weights[index] for index in order[: rules.max_width]]
    total = sum(kept)
    priors = tuple([weight / total for weight in kept])
    return Choices(tuple([actions[index] for index in order[: len(kept)]]), priors)
