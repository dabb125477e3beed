"""Finding by play that a game is the same in a mirror, which doubles what each state teaches."""

import math
from contextlib import closing
from random import Random
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wuuct import Action, Environment
from wuuct.extend import distinct_actions, freeze, thaw
from wuuct_policies.training.problem import Problem

_STEPS = 2000
_MAX_AXES = 3


class Mirror(NamedTuple):
    """For each place in a flat observation, and for each action, the place of its image."""

    cells: NDArray[Any]
    actions: NDArray[Any]


def find_mirrors(problem: Problem, shape: list[int]) -> list[Mirror]:
    """Those along an axis of `observe()`."""
    size, places = problem.observe(problem.env).size, {a: n for n, a in enumerate(problem.actions)}
    grid, mirrors = np.arange(math.prod(shape)).reshape(shape), []
    is_board = 1 < len(shape) <= _MAX_AXES and not problem.env.stochastic
    for axis in range(len(shape) if is_board else 0):
        cells = np.array([*np.flip(grid, axis).flat, *range(grid.size, size)])
        with closing(problem.new_env()) as env, closing(problem.new_env()) as image:
            images = _images_of_actions(problem, env, image, cells) if shape[axis] > 1 else {}
        if all(images.get(image) == action for action, image in images.items()) and images:
            order = [places.get(images.get(action, action), 0) for action in problem.actions]
            mirrors.append(Mirror(cells, np.array(order)))
    return mirrors


def _images_of_actions(
    problem: Problem, env: Environment, image: Environment, cells: NDArray[Any]
) -> dict[Action, Action]:
    """Plays at random in `env`, and the mirrored game in `image`. Empty if that ever fails."""

    def match() -> bool:
        return np.array_equal(problem.observe(env).ravel()[cells], problem.observe(image).ravel())

    rng, images, is_over, last_news = Random(0), dict[Action, Action](), True, 0
    for step in range(_STEPS):
        if is_over:
            env.reset(step)
            image.reset(step)
        legal, options = distinct_actions(env), distinct_actions(image)
        if len(legal) != len(options) or not match():
            return {}
        action = rng.choice([each for each in legal if each not in images] or legal)
        reward, is_over = env.step(action)
        is_over, before = is_over or not distinct_actions(env), freeze(image.snapshot())
        for other in [each for each in options if each == images.get(action, each)]:
            image.restore(thaw(before))
            if image.step(other)[0] == reward and match():
                break
        else:
            return {}
        last_news, images[action] = last_news if action in images else step, other
    # If new actions were still turning up, others are likely to be missing.
    return images if last_news < _STEPS / 2 else {}
