"""The rollout of a search with no policy, habit or held action. Most time goes here."""

from collections.abc import Callable
from math import floor, isfinite
from typing import Any, TypeAlias

from wuuct.contracts.environment import Action, Environment
from wuuct.tasks.messages import Abandoned, Stop
from wuuct.tasks.stepping import (
    SEQUENCES,
    checked_answer,
    legal_actions,
    listed,
    require_finite,
    valid_player,
)

Rollout: TypeAlias = tuple[float, bool, list[Action], list[float]]
"""Player 0's return, whether it met the end, and its actions and rewards."""


def random_rollout(
    env: Environment,
    random: Callable[[], float],
    discount: float,
    limit: int,
    stride: int,
    stop: Stop,
    movers: list[int] | None,
) -> Rollout:
    """`stop` is asked once in `stride` steps. With two players, `movers` gets each step's."""
    legal: Any = env.legal_actions
    step: Any = env.step
    actions: list[Action] = []
    rewards: list[float] = []
    total, weight, mover, over = 0.0, 1.0, 0, False
    while True:
        for _ in range(stride if stride < limit else limit):
            choices = legal()
            if type(choices) is not list and type(choices) not in SEQUENCES:
                choices = listed(env, choices)
            if not choices:
                over = True
                break
            if movers is not None:
                movers.append(mover := env.player())
            answer = step(action := choices[floor(random() * len(choices))])
            try:
                reward, over = answer
                if type(reward) is not float:
                    reward = float(reward)
            except (TypeError, ValueError):
                reward, over = checked_answer(env, action, answer)
            if not mover:
                total += weight * reward
            elif reward:
                total -= valid_player(env, mover) * weight * reward
            actions.append(action)
            rewards.append(reward)
            if over:
                break
            weight *= discount
        if over or (limit := limit - stride) <= 0:
            break
        if stop():
            raise Abandoned
    if not isfinite(total):
        require_finite(env, actions, rewards)
    return total, over or not legal_actions(env), actions, rewards
