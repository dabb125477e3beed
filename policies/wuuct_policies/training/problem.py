"""An environment set up for learning."""

import copy
import statistics
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from random import Random
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from wuuct import Action, ConfigError, Environment
from wuuct.extend import Adapter, Episode, distinct_actions
from wuuct_policies import interface
from wuuct_policies.metadata import Metadata

SURVEY_DECISIONS = 2000
_LONG_GAME = 60


class Seats(NamedTuple):
    players: int
    values: int
    """A network gives one, unless each player has a reward."""
    usual_moves: int
    """Of an episode of random play."""

    @classmethod
    def of(cls, env: Environment) -> "Seats":
        """By random play on a copy."""
        count, values, episodes, rng, done = 1, 1, 0, Random(0), True
        if type(env).player is Environment.player:
            return cls(count, values, 0)
        with closing(copy.deepcopy(env)) as twin:
            for step in range(SURVEY_DECISIONS):
                if done:
                    twin.reset(step)
                    episodes += 1
                count, action = max(count, twin.player() + 1), rng.choice(distinct_actions(twin))
                reward, done = twin.step(action)
                values = max(values, np.size(reward))
                done = done or not distinct_actions(twin)
        return cls(max(count, values), values, min(SURVEY_DECISIONS // episodes, _LONG_GAME))

    def padded(self, by_player: Sequence[float]) -> NDArray[Any]:
        return np.array([*by_player, *[0.0] * self.players][: self.players])


@dataclass(frozen=True)
class Problem:
    env: Environment
    """Never stepped: `new_env` gives copies."""
    observation: str
    actions: list[Action]
    discount: float
    action_repeat: int

    @classmethod
    def of(cls, env: Environment, discount: float, action_repeat: int) -> Self:
        ram = hasattr(env, "ram") and getattr(env, "observation", None) == "ram"
        return cls(
            env, "ram" if ram else "observe", interface.action_list(env), discount, action_repeat
        )

    def new_env(self) -> Environment:
        return copy.deepcopy(self.env)

    def observe(self, env: Environment) -> NDArray[Any]:
        """Bytes stay bytes; all else becomes float32."""
        seen = interface.read(env, self.observation)
        return np.array(seen, np.uint8 if seen.dtype == np.uint8 else np.float32)

    def mask(self, env: Environment) -> NDArray[np.bool_]:
        legal = set(distinct_actions(env))
        mask = np.array([action in legal for action in self.actions])
        if mask.sum() < len(legal):
            raise ConfigError(
                f"{env.display_name()} has actions that random play did not meet, such as "
                f"{(legal - set(self.actions)).pop()!r}: list them all in all_actions()"
            )
        return mask

    def hold(
        self, env: Environment, action: Action, clip: bool = False
    ) -> tuple[float, float, bool]:
        """One decision, as the search takes it: the discounted reward, the score, and the end."""
        if env.player():
            raise ConfigError(
                f"{env.display_name()} has two players or more, and this trains one: "
                "use wuuct distill --teacher search --rounds N"
            )
        steps = list(Episode(env, None).hold(action, self.action_repeat))
        rewards = [max(-1.0, min(1.0, step.reward)) if clip else step.reward for step in steps]
        total = sum(self.discount**number * reward for number, reward in enumerate(rewards))
        return total, steps[-1].score, steps[-1].done

    def metadata(self, reward_scale: float, clipped: bool, recipe: list[str]) -> Metadata:
        with interface.under_way(self.env) as env:
            shape = list(self.observe(env).shape)
        return Metadata(
            env=interface.env_name(self.env),
            observation=self.observation,
            observation_shape=shape,
            actions=list(map(interface.label, self.actions)),
            frames_per_step=interface.frames_per_step(self.env),
            action_repeat=self.action_repeat,
            discount=self.discount,
            reward_scale=reward_scale,
            rewards_clipped=clipped,
            outputs=["logits", "value"],
            recipe=recipe,
        )

    def survey(self, decisions: int, clip: bool) -> tuple[NDArray[Any], float, bool]:
        """By random play: observations, the spread of returns, and whether actions need masks."""
        rng, done, masked = Random(0), True, False
        observations, returns = [], [0.0]
        with closing(self.new_env()) as env:
            for step in range(min(decisions, SURVEY_DECISIONS)):
                if done:
                    env.reset(step)
                observations.append(self.observe(env))
                masked = masked or not self.mask(env).all()
                so_far = 0.0 if done else returns[-1] * self.discount**self.action_repeat
                reward, _, done = self.hold(env, rng.choice(distinct_actions(env)), clip)
                returns.append(so_far + reward)
        return np.stack(observations), statistics.pstdev(returns) or 1.0, masked


Report = Callable[[int, str], None]
"""Takes the work done and a status."""


def was_truncated(env: Environment) -> bool:
    return isinstance(env, Adapter) and env.was_truncated()
