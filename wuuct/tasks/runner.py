"""Expansion and simulation, on a worker's own copy of the environment."""

import math
from collections.abc import Sequence
from random import Random
from time import perf_counter
from typing import Any

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action, Environment, overrides
from wuuct.contracts.errors import PolicyError
from wuuct.contracts.fitness import require_fit_for_two_players
from wuuct.contracts.pickling import Frozen, freeze, is_immutable, thaw
from wuuct.contracts.policy import Policy, guides_rollouts, policy_overrides, prior_weights
from wuuct.tasks.messages import (
    Abandoned,
    Call,
    Expansion,
    Failure,
    Outcome,
    Request,
    Rules,
    Sample,
    Stop,
    Task,
)
from wuuct.tasks.ordering import Choices, choices
from wuuct.tasks.stepping import (
    can_hold,
    checked_player,
    checked_rollout,
    checked_step,
    distinct_actions,
    legal_actions,
    novelty_features,
)


class Runner:
    def __init__(self, env: Environment, policy: Policy, config: SearchConfig) -> None:
        self.env = env
        self.policy = policy
        self.config = config
        self._two_players = overrides(env, "player")
        self._uniform = not guides_rollouts(policy)
        self._has_value = policy_overrides(policy, "value")
        self._leaves_rollouts_to_env = (
            overrides(env, "random_rollout")
            and self._uniform
            and not self._has_value
            and (config.action_repeat, config.life_penalty) == (1, None)
        )
        self._rules = Rules.of(config)
        if type(policy) is Policy:
            env._go_blind()
        self._fits_two_players = False
        self._rng = Random()
        self._steps = 0

    def answer(self, request: Request, stop: Stop) -> Any:
        """The request's result, a `Failure`, or None if `stop` cut it short."""
        try:
            if isinstance(request, Call):
                return request.function(self, stop, *request.arguments)
            return self.run(request, stop)
        except Abandoned:
            return None
        except (Exception, SystemExit) as error:
            return Failure.of(error, f"simulating {self.env.display_name()} failed")

    def run(self, task: Task, stop: Stop) -> Outcome:
        started = perf_counter()
        self._rng.seed(task.seed)
        self._steps, self._rules = 0, task.rules
        expansion: Expansion | None = None
        repeats: tuple[tuple[int, float], ...] = ()
        if task.draws:
            expansion, repeats = self._expand(task, stop)
        else:
            self._go_to(task, stop)
            self._reseed()
        expanded = perf_counter() if task.draws else started
        future = None
        samples: Sequence[Sample] = ()
        if task.samples and expansion and expansion.actions:
            samples = self._sample(expansion, task.samples, stop)
        elif task.simulate and (not task.draws or (expansion and expansion.actions)):
            future = self._simulate(stop)
        seconds = expanded - started, perf_counter() - expanded
        return Outcome(expansion, repeats, future, self._steps, *seconds, samples)

    def _sample(self, state: Expansion, count: int, stop: Stop) -> list[Sample]:
        env, config = self.env, self.config
        win = config.max_return if config.solver and config.max_return is not None else math.inf
        frozen = state.snapshot or freeze(env.snapshot())
        snapshot = thaw(frozen)
        reusable = is_immutable(snapshot)  # `restore` may keep a list, and change it.
        samples: list[Sample] = []
        for action in state.actions[:count]:
            if samples:
                env.restore(snapshot if reusable else thaw(frozen))
            reward, discount, over = self._hold(action, stop, state.player)
            over = over or (self._has_value and not legal_actions(env))
            samples.append((reward, discount, None if over else self._simulate(stop)))
            if over and (-reward if state.player else reward) >= win:
                break
        return samples

    def _go_to(self, task: Task, stop: Stop) -> None:
        self.env.restore(thaw(task.snapshot))
        for action, seed in task.replay:
            if self.env.stochastic:
                self.env.reseed(seed)
            self._hold(action, stop)

    def _reseed(self) -> int:
        """Replace the snapshot's randomness, which is the live environment's future."""
        if not self.env.stochastic:
            return 0
        seed = self._rng.getrandbits(32)
        self.env.reseed(seed)
        return seed

    def _expand(
        self, task: Task, stop: Stop
    ) -> tuple[Expansion | None, tuple[tuple[int, float], ...]]:
        env = self.env
        known = task.known and {outcome: place for place, outcome in enumerate(task.known)}
        repeats: list[tuple[int, float]] = []
        for _ in range(task.draws):
            self._go_to(task, stop)
            seed = self._reseed()
            reward, discount, over = self._hold(task.action, stop)
            actions = [] if over else distinct_actions(env)
            key = env.key()
            place = known.get((key, not actions)) if known else None
            if place is not None:
                repeats.append((place, reward))
                continue
            if not actions:
                return Expansion(reward, discount, seed, (), 0, key, None), tuple(repeats)
            snapshot = freeze(env.snapshot()) if task.wants_snapshot else None
            weights = None if self._uniform else prior_weights(self.policy, env, actions)
            order, priors = choices(actions, weights, self.config, self._rng)
            features = novelty_features(env) if self._rules.wants_features else None
            expansion = Expansion(
                reward, discount, seed, order, self._player(), key, snapshot, priors, features
            )
            return expansion, tuple(repeats)
        return None, tuple(repeats)

    def _simulate(self, stop: Stop) -> float:
        rules = self._rules
        if not rules.rollout_steps:
            return self._value() or 0.0
        if self._leaves_rollouts_to_env and rules.discount == 1:
            total, steps = checked_rollout(self.env, self._rng, rules.rollout_steps)
            self._steps += steps
            return total
        mix = self.config.value_mix
        first = self._value() if mix else None
        if first is None:
            return self._rollout(stop)
        if mix == 1:
            return first
        return mix * first + (1 - mix) * self._rollout(stop)

    def _rollout(self, stop: Stop) -> float:
        env, rng = self.env, self._rng
        total, weight = 0.0, 1.0
        for _ in range(self._rules.rollout_steps):
            actions = legal_actions(env)
            if not actions:
                return total
            if self._uniform:
                action = actions[int(rng.random() * len(actions))]
            else:
                action = self.policy.rollout_action(env, actions, rng)
                if action not in actions:
                    action = rng.choice(actions)
            reward, discount, over = self._hold(action, stop)
            total += weight * reward
            if over:
                return total
            weight *= discount
        if not legal_actions(env):
            return total
        return total + weight * (self._value() or 0.0)

    def _hold(
        self, action: Action, stop: Stop, mover: int | None = None
    ) -> tuple[float, float, bool]:
        """One decision: player 0's reward, the discount of what follows, and whether it ends."""
        if stop():
            raise Abandoned
        env, config = self.env, self.config
        if mover is None:
            mover = self._player() if self._two_players else 0
        penalty = config.life_penalty
        total, weight = 0.0, 1.0
        steps_left = config.action_repeat
        while True:
            lives = 0 if penalty is None else env.lives_left()
            reward, over = checked_step(env, action)
            self._steps += 1
            if penalty is not None and env.lives_left() < lives:
                reward, over = reward - penalty, True
            total += weight * reward
            weight *= self._rules.discount
            steps_left -= 1
            if over or not steps_left or not can_hold(env, action, mover):
                return -total if mover else total, weight, over

    def _player(self) -> int:
        player = checked_player(self.env)
        if player and not self._fits_two_players:
            require_fit_for_two_players(self.config, self.env)
            self._fits_two_players = True
        return player

    def _value(self) -> float | None:
        value = self.policy.value(self.env)
        if value is None:
            return None
        if not math.isfinite(value):
            raise PolicyError(
                f"{type(self.policy).__name__}.value gave {value} in {self.env.display_name()}: "
                "values must be finite numbers"
            )
        return -float(value) if self._player() else float(value)


def order_root_actions(runner: Runner, stop: Stop, snapshot: Frozen, seed: int) -> Choices:
    """A `Call`: the root's prior needs the policy, which runs in the workers."""
    env = runner.env
    env.restore(thaw(snapshot))
    actions = distinct_actions(env)
    return choices(actions, prior_weights(runner.policy, env, actions), runner.config, Random(seed))
