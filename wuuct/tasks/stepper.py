"""Decisions and rollouts, on a worker's own copy of the environment."""

import math
from collections.abc import Sequence
from random import Random
from typing import Any

from wuuct.contracts.adapter import Adapter
from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action, Environment, overrides, unwrapped
from wuuct.contracts.fitness import require_fit_for_two_players
from wuuct.contracts.lines import Line
from wuuct.contracts.policy import Policy, guides_rollouts, policy_overrides, prior_weights
from wuuct.errors import PolicyError
from wuuct.states.generators import reseed_generators
from wuuct.tasks.briefs import Traits
from wuuct.tasks.habits import Habit, favourite, first_best
from wuuct.tasks.messages import Abandoned, Rules, Stop
from wuuct.tasks.rollouts import random_rollout
from wuuct.tasks.stepping import (
    can_hold,
    checked_answer,
    checked_rollout,
    checked_step,
    legal_actions,
    other_count,
    valid_player,
)


class Stepper:
    def __init__(
        self,
        env: Environment,
        policy: Policy,
        config: SearchConfig,
        traits: Traits,
        shared_generators: Sequence[Any],
    ) -> None:
        self.env = env
        self.subject = unwrapped(env)
        """The user's own object, as policies must see it."""
        self.traits, self.stochastic = traits, traits.stochastic
        self.shared_generators = shared_generators
        self.policy = policy
        self.config = config
        self._two_players = overrides(env, "player")
        self._uniform = not guides_rollouts(policy)
        self.has_value = policy_overrides(policy, "value")
        self._has_own_rollouts = (
            overrides(env, "random_rollout")
            and self._uniform
            and not self.has_value
            and (config.action_repeat, config.life_penalty) == (1, None)
        )
        self._rules = Rules.of(config)
        if type(policy) is Policy and isinstance(self.subject, Adapter):
            self.subject.stop_observing()
        self._fits_two_players = False
        self._rng: Random | None = None
        self._seed: int | None = None
        self.steps = 0
        self._draws_from_prior = not policy_overrides(policy, "rollout_action")
        self._holds = config.action_repeat > 1 or config.life_penalty is not None
        self.is_plain = self._uniform and not (self.has_value or self._holds)
        self._cut = self._records = self.leaves_rollouts_to_env = False
        self.stride = 1
        """Steps between two questions to `stop`."""
        # The steps since `start_line`.
        self._actions: list[Action] = []
        self._rewards: list[float] = []
        self._movers: list[int] = []

    @property
    def rng(self) -> Random:
        """Seeded on first use, since seeding takes as long as a short task that draws nothing."""
        if self._rng is None or self._seed is not None:
            self._rng, self._seed = Random(self._seed), None
        return self._rng

    @property
    def rules(self) -> Rules:
        return self._rules

    def begin(self, seed: int | None, rules: Rules) -> None:
        self._seed = seed
        self.leaves_rollouts_to_env = self._has_own_rollouts and rules.discount == 1
        self.steps, self._rules, self._cut = 0, rules, False
        self._records = rules.wants_line or self._holds
        self.start_line()

    def count_steps(self, steps: int) -> None:
        """For steps that were not taken through `hold`."""
        self.steps += steps

    def start_line(self) -> None:
        self._actions, self._rewards, self._movers = [], [], []

    def line(self, whole: bool) -> Line:
        return Line(tuple(self._actions), tuple(self._rewards), whole)

    def take(self, action: Action, stop: Stop) -> tuple[float, bool]:
        """One step, which no line records."""
        if not self.steps % self.stride and stop():
            raise Abandoned
        self.steps += 1
        return checked_answer(self.env, action, self.env.step(action))

    def hold(
        self, action: Action, stop: Stop, mover: int | None = None
    ) -> tuple[float, float, bool]:
        """One decision: player 0's reward, the discount of what follows, and whether it ends."""
        if (self._holds or not self.steps % self.stride) and stop():
            raise Abandoned
        env, config = self.env, self.config
        if mover is None:
            mover = self.player() if self._two_players else 0
        penalty = config.life_penalty
        total, weight = 0.0, 1.0
        steps_left = config.action_repeat
        while True:
            lives = 0 if penalty is None else env.lives_left()
            reward, over = checked_step(env, action)
            self.steps += 1
            if self._records:
                self._actions.append(action)
                self._rewards.append(reward)
                self._movers.append(mover)
            if penalty is not None and env.lives_left() < lives:
                reward, over = reward - penalty, True
            total += weight * reward
            weight *= self._rules.discount
            steps_left -= 1
            if over or not steps_left or not can_hold(env, action, mover):
                return -total if mover else total, weight, over

    def player(self) -> int:
        player = valid_player(self.env, self.env.player())
        if player and not self._fits_two_players:
            require_fit_for_two_players(self.config, self.env)
            self._fits_two_players = True
        return player

    def reseed(self) -> int:
        """Replace the snapshot's randomness, which is the live environment's future."""
        if not self.stochastic:
            return 0
        self.seed_chance(seed := self.rng.getrandbits(32))
        return seed

    def seed_chance(self, seed: int) -> None:
        self.env.reseed(seed)
        reseed_generators(self.shared_generators, ~seed)

    def _simulate(self, stop: Stop) -> float:
        rules = self._rules
        self._cut = True
        if not rules.rollout_steps:
            return self.value() or 0.0
        if self.is_plain and not any(rules.habits):
            return self._random_rollout(stop)
        mix = self.config.value_mix
        first = self.value() if mix else None
        if first is None:
            return self._rollout(stop)
        if mix == 1:
            return first
        return mix * first + (1 - mix) * self._rollout(stop)

    def _random_rollout(self, stop: Stop) -> float:
        env, rules = self.env, self._rules
        if self.leaves_rollouts_to_env:
            total, steps = checked_rollout(env, self.rng, rules.rollout_steps)
            self.steps, self._cut = self.steps + steps, steps >= rules.rollout_steps
            return total
        movers: list[int] | None = [] if self._two_players else None
        total, ended, actions, rewards = random_rollout(
            env, self.rng.random, rules.discount, rules.rollout_steps, self.stride, stop, movers
        )
        self.steps, self._cut = self.steps + len(actions), not ended
        if rules.wants_line:
            self._actions += actions
            self._rewards += rewards
            self._movers += map(bool, movers or ())
        return total

    def _rollout(self, stop: Stop) -> float:
        env, habits = self.env, self._rules.habits
        total, weight, action, self._cut = 0.0, 1.0, None, False
        for _ in range(self._rules.rollout_steps):
            actions = legal_actions(env)
            if not actions:
                return total
            mover = self.player() if self._two_players else 0
            action = self.pick(actions, habits[mover], mover, action)
            reward, discount, over = self.hold(action, stop, mover)
            total += weight * reward
            if over:
                return total
            weight *= discount
        if not legal_actions(env):
            return total
        self._cut = True
        return total + weight * (self.value() or 0.0)

    def pick(
        self, actions: Sequence[Action], habit: Habit | None, mover: int, last: Action
    ) -> Action:
        """A rollout's next action: the policy's, or with a habit the best of a few of those."""
        rng = self.rng
        context = mover if habit is None or habit.context == "player" else (mover, last)
        if habit is not None and (leanings := habit.leanings.get(context)):
            if self._draws_from_prior:
                prior = None if self._uniform else prior_weights(self.policy, self.subject, actions)
                return favourite(actions, prior, leanings, habit.draws, rng)
            drawn = [self.pick(actions, None, mover, last) for _ in range(min(habit.draws, 3))]
            return first_best(drawn, leanings)
        if self._uniform:
            return actions[int(rng.random() * len(actions))]
        action = self.policy.rollout_action(self.subject, actions, rng)
        return actions[actions.index(action)] if action in actions else rng.choice(actions)

    def value(self) -> float | None:
        value = self.policy.value(self.subject)
        return None if value is None else self.checked_value(value, self.player())

    def checked_value(self, value: Any, mover: int) -> float:
        """The policy's value for the mover, as player 0 sees it."""
        if hasattr(value, "__len__") and getattr(value, "shape", None) != ():
            if len(value) > 1 and self._two_players:
                raise other_count(self.env, "the policy's value", tuple(value), 1)
            value = value[0] if len(value) == 1 else math.nan
        if not math.isfinite(value):
            raise PolicyError(
                f"{type(self.policy).__name__}.value gave {value} in {self.env.display_name()}: "
                "values must be finite numbers"
            )
        return -float(value) if mover else float(value)
