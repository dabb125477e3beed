"""The ways of making a new line from a good one. Each changes the start of the list it is given."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from wuuct.contracts.environment import Action
from wuuct.engine.planners.portfolio.guided_rollout import Guide

Draw: TypeAlias = Callable[[], float]
"""From 0 to 1. These run so often that `randrange` and `choice` would show in the time."""
Span: TypeAlias = Callable[[int, Draw], int]
"""Draws how far an edit reaches, up to a limit."""


def replace(actions: list[Action], draw: Draw) -> Guide:
    """Another action here, and often at one or two later steps: for separate decisions."""
    others = [int(draw() * len(actions)) for _ in range((0, 0, 1, 2)[int(4 * draw())])]
    return Guide(actions, False, 1 + max(others, default=0), (0, *sorted(others)))


def insert(actions: list[Action], draw: Draw) -> Guide:
    """Another action first, and then the rest as far as it still applies."""
    return Guide(actions, True, detours=(0,))


def drop(actions: list[Action], draw: Draw) -> Guide:
    return Guide(actions[any_scale(len(actions), draw) :], True)


def shift(span: Span, actions: list[Action], draw: Draw) -> Guide:
    """A few actions move to earlier or later: for problems of order."""
    end = _end(span, actions, draw)
    size = min((1, 1, 1, 2, 3)[int(5 * draw())], end - 1)
    cut = size if draw() < 0.5 else end - size
    actions[:end] = actions[cut:end] + actions[:cut]
    return Guide(actions, True, end)


def swap(span: Span, actions: list[Action], draw: Draw) -> Guide:
    end = _end(span, actions, draw)
    actions[0], actions[end - 1] = actions[end - 1], actions[0]
    return Guide(actions, True, end)


def reverse(span: Span, actions: list[Action], draw: Draw) -> Guide:
    end = _end(span, actions, draw)
    actions[:end] = actions[end - 1 :: -1]
    return Guide(actions, True, end)


def any_scale(most: int, draw: Draw, least: float = 1) -> int:
    """From `least` to `most`, with each order of magnitude as likely as any other."""
    return min(most, int(least * ((most + 1) / least) ** draw()))


def any_length(most: int, draw: Draw) -> int:
    return most - int(draw() * most)


def _end(span: Span, actions: list[Action], draw: Draw) -> int:
    """The length of a start whose ends differ, if a few tries find one."""
    for _ in range(4):
        if actions[0] != actions[last := span(len(actions) - 1, draw)]:
            break
    return last + 1


EDITS: tuple[Callable[[list[Action], Draw], Guide], ...] = (
    *(replace, insert, drop),
    *(partial(edit, span) for edit in (shift, swap, reverse) for span in (any_scale, any_length)),
)
