"""The ways of making a new line from a good one. Each changes the start of the list it is given."""

from collections.abc import Callable
from typing import TypeAlias

from wuuct.contracts.environment import Action
from wuuct.engine.planners.portfolio.guided_rollout import Guide

Draw: TypeAlias = Callable[[], float]
"""From 0 to 1. These run so often that `randrange` and `choice` would show in the time."""


def replace(actions: list[Action], draw: Draw) -> Guide:
    """Another action here, and often at one or two later steps: for separate decisions."""
    others = [int(draw() * len(actions)) for _ in range((0, 0, 1, 2)[int(4 * draw())])]
    return Guide(actions, False, 1 + max(others, default=0), (0, *others))


def insert(actions: list[Action], draw: Draw) -> Guide:
    """Another action first, and then the rest as far as it still applies."""
    return Guide(actions, True, 1, (0,))


def drop(actions: list[Action], draw: Draw) -> Guide:
    return Guide(actions[any_scale(len(actions), draw) :], True, len(actions))


def shift(actions: list[Action], draw: Draw) -> Guide:
    """A few actions move to earlier or later: for problems of order."""
    end = _span(actions, draw)
    size = min((1, 1, 1, 2, 3)[int(5 * draw())], end - 1)
    cut = size if draw() < 0.5 else end - size
    actions[:end] = actions[cut:end] + actions[:cut]
    return Guide(actions, True, end)


def swap(actions: list[Action], draw: Draw) -> Guide:
    other = _span(actions, draw) - 1
    actions[0], actions[other] = actions[other], actions[0]
    return Guide(actions, True, other + 1)


def reverse(actions: list[Action], draw: Draw) -> Guide:
    end = _span(actions, draw)
    actions[:end] = actions[end - 1 :: -1]
    return Guide(actions, True, end)


def reorder(actions: list[Action], draw: Draw) -> Guide:
    """Two changes of order at once, which crosses plateaus sooner."""
    changed = 0
    for step in (0, int(draw() * len(actions))):
        later = (shift if draw() < 0.5 else swap)(actions[step:], draw)
        actions[step:], changed = later.actions, max(changed, step + later.changed)
    return Guide(actions, True, changed)


def any_scale(most: int, draw: Draw, least: float = 1) -> int:
    """From `least` to `most`, with each order of magnitude as likely as any other."""
    return min(most, int(least * ((most + 1) / least) ** draw()))


def _span(actions: list[Action], draw: Draw) -> int:
    """The length of a start whose ends differ, if a few tries find one. Half are mostly short."""
    most = len(actions) - 1
    for _ in range(4):
        other = any_scale(most, draw) if draw() < 0.5 else most - int(draw() * most)
        if actions[0] != actions[other]:
            break
    return other + 1


EDITS = (replace, insert, drop, shift, swap, reverse, reorder)
