"""Where the base policy's plays go: their distribution over states, move by move.

It is exact while a move's states are few. Beyond that a sample of them goes on, reweighted.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from random import Random
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wuuct.contracts.environment import Action, Environment, passed
from wuuct.contracts.policy import Policy, prior_weights
from wuuct.states.transport import Frozen, freeze, thaw
from wuuct.tasks.identity import hashable_key
from wuuct.tasks.messages import Abandoned, Stop
from wuuct.tasks.stepping import checked_step, distinct_actions, legal_actions

TEMPERATURES = np.array([0.5, 1.0, 2.0])
PLAIN = 1
_LEAST_CHANCE = 1e-9


class Move(NamedTuple):
    action: Action
    reward: float
    chances: NDArray[Any]
    """That the base policy makes it, at each temperature."""


@dataclass(slots=True)
class _State:
    snapshot: Frozen
    chances: NDArray[Any]
    """Of being here, at each temperature."""
    surprise: float = 0.0
    """Of the likeliest way here, which the rest is about too."""
    score: float = 0.0
    way: tuple[Any, Move] | None = None


@dataclass
class Sweep:
    passing: NDArray[Any] = field(default_factory=lambda: np.zeros(len(TEMPERATURES)))
    line: list[Move] | None = None
    """The likeliest that passes."""
    failing: NDArray[Any] = field(default_factory=lambda: np.zeros(3))
    """The chance of failing; then the score and the moves of such plays, times that."""
    choices: list[float] = field(default_factory=list)
    """For each move, the mean number of actions."""
    states: int = 0


def chances_of(env: Environment, policy: Policy, actions: list[Action]) -> NDArray[Any]:
    """A row for each action, and a column for each temperature."""
    if (weights := prior_weights(policy, env, actions)) is None:
        return np.full((len(actions), len(TEMPERATURES)), 1 / len(actions))
    relative = np.maximum(np.array(weights) / max(weights), _LEAST_CHANCE)
    tempered: NDArray[Any] = relative[:, None] ** (1 / TEMPERATURES)
    tempered /= tempered.sum(0)
    return tempered


def surprises_of(line: list[Move]) -> NDArray[Any]:
    """Minus the logarithm of its chance, at each temperature."""
    return np.asarray(-np.log([move.chances for move in line]).sum(0))


def sweep(
    env: Environment, policy: Policy, limit: int, steps: int, rng: Random, stop: Stop
) -> Sweep:
    """From the present state, for `limit` moves and about `steps` steps."""
    found, least = Sweep(), math.inf
    layer, seen = [_State(freeze(env.snapshot()), np.ones(len(TEMPERATURES)))], set[int]()
    for moves in range(1, limit + 1):
        following: dict[Hashable, _State] = {}
        choices = 0
        for state in layer:
            if stop():
                raise Abandoned
            env.restore(thaw(state.snapshot))
            choices += len(actions := distinct_actions(env))
            own = chances_of(env, policy, actions)
            for number, (action, shares) in enumerate(zip(actions, own, strict=True)):
                if number:
                    env.restore(thaw(state.snapshot))
                if env.stochastic:
                    env.reseed(rng.getrandbits(32))
                reward, over = checked_step(env, action)
                move, chances = Move(action, reward, shares), state.chances * shares
                surprise, score = state.surprise - math.log(shares[PLAIN]), state.score + reward
                if (over := over or moves == limit or not legal_actions(env)) and passed(env):
                    found.passing += chances
                    if surprise < least:
                        least, found.line = surprise, _unwound((state.way, move))
                elif over:
                    found.failing += chances[PLAIN] * np.array([1, score, moves])
                elif (known := following.get(key := hashable_key(env))) is None:
                    way = state.way, move
                    following[key] = _State(freeze(env.snapshot()), chances, surprise, score, way)
                else:
                    known.chances += chances
                    if surprise < known.surprise:
                        known.surprise, known.score, known.way = surprise, score, (state.way, move)
        found.choices.append(choices / len(layer))
        seen.update(map(hash, following))
        if not following:
            break
        steps -= choices
        room = steps / (limit - moves) / found.choices[-1]
        layer = _thinned(list(following.values()), max(1, int(room)), rng)
    found.states = len(seen) + 1
    return found


def _unwound(way: tuple[Any, Move] | None) -> list[Move]:
    moves = []
    while way is not None:
        way, move = way
        moves.append(move)
    return moves[::-1]


def _thinned(states: list[_State], room: int, rng: Random) -> list[_State]:
    """A sample with the same expected chances. It favours unlikely states that have scored."""
    if len(states) <= room:
        return states
    scores = np.array([state.score for state in states])
    appeal = np.array([state.chances[PLAIN] for state in states]) ** 0.25 + 1e-300
    appeal *= np.exp(3 * (scores - scores.max()) / (np.ptp(scores) or 1))
    shares = np.minimum(1, room * appeal / appeal.sum())
    marks = np.floor(np.concatenate([[0], shares.cumsum()]) + rng.random())
    kept = np.flatnonzero(np.diff(marks)).tolist() or [int(appeal.argmax())]
    for place in kept:
        states[place].chances /= shares[place]
    return [states[place] for place in kept]
