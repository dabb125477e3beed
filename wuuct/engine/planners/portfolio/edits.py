"""The ways of making a new line from a good one. Each changes the start of what it is given.

`reach` is the least distance over which an action is moved.
"""

from collections.abc import Callable
from random import Random
from typing import TypeAlias

from wuuct.contracts.environment import Action
from wuuct.engine.planners.portfolio.guided_rollout import Guide

Actions: TypeAlias = tuple[Action, ...]


def replace(actions: Actions, reach: float, rng: Random) -> Guide:
    """Other actions at a few steps: for a series of separate decisions."""
    others = [rng.randrange(len(actions)) for _ in range(rng.choice((0, 0, 1, 2)))]
    return Guide(actions, detours=(0, *others))


def insert(actions: Actions, reach: float, rng: Random) -> Guide:
    """Another action first, and then the rest as far as it still applies."""
    return Guide(actions, in_order=True, detours=(0,))


def drop(actions: Actions, reach: float, rng: Random) -> Guide:
    return Guide(actions[any_scale(len(actions), rng) :], in_order=True)


def shift(actions: Actions, reach: float, rng: Random) -> Guide:
    """A few actions move to earlier or later: for problems of order."""
    end = _span(actions, reach, rng)
    size = min(rng.choice((1, 1, 1, 2, 3)), end - 1)
    cut = size if rng.random() < 0.5 else end - size
    return Guide(actions[cut:end] + actions[:cut] + actions[end:], in_order=True)


def swap(actions: Actions, reach: float, rng: Random) -> Guide:
    changed, other = list(actions), _span(actions, reach, rng) - 1
    changed[0], changed[other] = changed[other], changed[0]
    return Guide(tuple(changed), in_order=True)


def reverse(actions: Actions, reach: float, rng: Random) -> Guide:
    end = _span(actions, reach, rng)
    return Guide(actions[:end][::-1] + actions[end:], in_order=True)


def reorder(actions: Actions, reach: float, rng: Random) -> Guide:
    """Two changes of order at once, which crosses plateaus sooner."""
    for step in (0, rng.randrange(len(actions))):
        actions = actions[:step] + rng.choice((shift, swap))(actions[step:], reach, rng).actions
    return Guide(actions, in_order=True)


def any_scale(most: int, rng: Random, least: float = 1) -> int:
    """From `least` to `most`, with each order of magnitude as likely as any other."""
    return min(most, int(least * ((most + 1) / least) ** rng.random()))


def _span(actions: Actions, reach: float, rng: Random) -> int:
    """The length of a start whose ends differ, if a few tries find one."""
    for _ in range(4):
        end = 1 + any_scale(len(actions) - 1, rng, reach)
        if actions[0] != actions[end - 1]:
            break
    return end


EDITS: dict[str, Callable[[Actions, float, Random], Guide]] = {
    edit.__name__: edit for edit in (replace, insert, drop, shift, swap, reverse, reorder)
}
