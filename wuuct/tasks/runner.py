"""Expansion and simulation, on a worker's own copy of the environment."""

import math
from collections.abc import Sequence
from random import Random
from time import perf_counter
from typing import Any

from wuuct.contracts.adapter import Adapter
from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action, Environment, overrides, unwrapped
from wuuct.contracts.fitness import require_fit_for_two_players
from wuuct.contracts.lines import Line
from wuuct.contracts.policy import Policy, guides_rollouts, policy_overrides, prior_weights
from wuuct.errors import PolicyError
from wuuct.states.generators import borrowed, reseed_generators
from wuuct.states.transport import freeze, is_immutable, thaw
from wuuct.tasks.briefs import Traits
from wuuct.tasks.guarding import Guard
from wuuct.tasks.habits import Habit, favourite, first_best
from wuuct.tasks.messages import (
    Abandoned,
    Errand,
    Expansion,
    Failure,
    Outcome,
    Report,
    Request,
    Rules,
    Sample,
    Stop,
    Task,
)
from wuuct.tasks.ordering import Choices, choices
from wuuct.tasks.rollouts import random_rollout
from wuuct.tasks.stepping import (
    can_hold,
    checked_answer,
    checked_rollout,
    checked_step,
    distinct_actions,
    legal_actions,
    novelty_features,
    other_count,
    valid_player,
)

_CHEAP_STEP_SECONDS = 50e-6
_STRIDE_OF_CHEAP_STEPS = 32
_REPLAY_FACTOR = 5
"""Most snapshots are restored only once or twice, and so must save several times their cost."""


class Runner:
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
        self._guard = env if isinstance(env, Guard) else None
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
        self.replay_steps = 0.0
        """A state is worth a snapshot if more steps than this lead to it from the last."""
        self._snapshot_seconds: float | None = None
        self._step_seconds = math.inf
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

    def answer(self, request: Request, stop: Stop) -> Any:
        """The request's result, a `Failure`, or None if `stop` cut it short."""
        try:
            if not self.shared_generators:
                return self._answer(request, stop)
            seed = getattr(request, "seed", None)
            with borrowed(
                self.shared_generators, self.rng.getrandbits(32) if seed is None else seed
            ):
                return self._answer(request, stop)
        except Abandoned:
            return None
        except (Exception, SystemExit) as error:
            return Failure.of(error, f"simulating {self.env.display_name()} failed")

    def _answer(self, request: Request, stop: Stop) -> Any:
        try:
            if isinstance(request, Task):
                return self.run(request, stop)
            if isinstance(request, Errand):
                return self._run_errand(request, stop)
            return request.function(self, stop, *request.arguments)
        finally:
            if self._guard is not None:
                self._guard.check()

    def run(self, task: Task, stop: Stop) -> Outcome:
        started = perf_counter()
        self.begin(task.seed, task.rules)
        expansion: Expansion | None = None
        repeats: tuple[tuple[int, float], ...] = ()
        if task.draws:
            expansion, repeats = self.expand(task, stop)
        else:
            self.go_to(task, stop)
            self.reseed()
        expanded = perf_counter() if task.draws else started
        future = None
        samples: Sequence[Sample] = ()
        line, movers = None, b""
        if task.samples and expansion and expansion.actions:
            samples, line, movers = self._sample(expansion, task.samples, stop)
        elif task.simulate and (not task.draws or (expansion and expansion.actions)):
            self.start_line()
            future = self._simulate(stop)
            if task.rules.wants_line:
                line, movers = self.line(not self._cut), bytes(self._movers)
        seconds = expanded - started, perf_counter() - expanded
        if future is not None:
            self.note_pace(seconds[0] + seconds[1])
        return Outcome(
            expansion, repeats, future, self.steps, *seconds, samples, line, movers, self._cut
        )

    @property
    def rules(self) -> Rules:
        return self._rules

    def count_steps(self, steps: int) -> None:
        """For steps that were not taken through `hold`."""
        self.steps += steps

    def start_line(self) -> None:
        self._actions, self._rewards, self._movers = [], [], []

    def line(self, whole: bool) -> Line:
        return Line(tuple(self._actions), tuple(self._rewards), whole)

    def begin(self, seed: int | None, rules: Rules) -> None:
        self._seed = seed
        self.leaves_rollouts_to_env = self._has_own_rollouts and rules.discount == 1
        self.steps, self._rules, self._cut = 0, rules, False
        self._records = rules.wants_line or self._holds
        self.start_line()

    def _run_errand(self, errand: Errand, stop: Stop) -> Report:
        started = perf_counter()
        self.begin(errand.seed, errand.rules)
        value = errand.function(self, stop, *errand.arguments)
        self.note_pace(seconds := perf_counter() - started)
        return Report(value, self.steps, seconds * errand.expands, seconds * (not errand.expands))

    def _sample(
        self, state: Expansion, count: int, stop: Stop
    ) -> tuple[list[Sample], Line | None, bytes]:
        env, config = self.env, self.config
        win = config.max_return if config.solver and config.max_return is not None else math.inf
        frozen = state.snapshot or freeze(env.snapshot())
        snapshot = thaw(frozen)
        reusable = is_immutable(snapshot)  # `restore` may keep a list, and change it.
        samples: list[Sample] = []
        line, movers, best = None, b"", -math.inf
        for action in state.actions[:count]:
            self.start_line()
            if samples:
                env.restore(snapshot if reusable else thaw(frozen))
            reward, discount, over = self.hold(action, stop, state.player)
            over = over or (self.has_value and not legal_actions(env))
            future = None if over else self._simulate(stop)
            samples.append((reward, discount, future))
            if self._rules.wants_line and (total := reward + discount * (future or 0.0)) > best:
                line, movers, best = self.line(over or not self._cut), bytes(self._movers), total
            if over and (-reward if state.player else reward) >= win:
                break
        return samples, line, movers

    def go_to(self, task: Task, stop: Stop) -> None:
        self.env.restore(thaw(task.snapshot))
        for action, seed in task.replay:
            if self.stochastic:
                self.seed_chance(seed)
            self.hold(action, stop)

    def reseed(self) -> int:
        """Replace the snapshot's randomness, which is the live environment's future."""
        if not self.stochastic:
            return 0
        self.seed_chance(seed := self.rng.getrandbits(32))
        return seed

    def seed_chance(self, seed: int) -> None:
        self.env.reseed(seed)
        reseed_generators(self.shared_generators, ~seed)

    def expand(
        self, task: Task, stop: Stop, orders: bool = True
    ) -> tuple[Expansion | None, tuple[tuple[int, float], ...]]:
        """Leaves the environment in the new state. Unless it `orders`, no prior is asked for."""
        env = self.env
        known = task.known and {outcome: place for place, outcome in enumerate(task.known)}
        repeats: list[tuple[int, float]] = []
        for _ in range(task.draws):
            self.go_to(task, stop)
            seed = self.reseed()
            self.start_line()
            reward, discount, over = self.hold(task.action, stop)
            held = tuple([-each for each in self._rewards] if 1 in self._movers else self._rewards)
            actions = [] if over else distinct_actions(env)
            key = env.key()
            place = known.get((key, not actions)) if known else None
            if place is not None:
                repeats.append((place, reward))
                continue
            if not actions:
                return Expansion(reward, discount, seed, (), 0, key, None, held=held), tuple(
                    repeats
                )
            snapshot = freeze(env.snapshot()) if task.wants_snapshot else None
            order, priors = self._ordered(actions) if orders else (tuple(actions), None)
            features = novelty_features(env) if self._rules.wants_features else None
            expansion = Expansion(
                reward, discount, seed, order, self.player(), key, snapshot, priors, features, held
            )
            return expansion, tuple(repeats)
        return None, tuple(repeats)

    def _ordered(self, actions: list[Action]) -> Choices:
        weights = None if self._uniform else prior_weights(self.policy, self.subject, actions)
        return choices(actions, weights, self.config, self.rng)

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

    def take(self, action: Action, stop: Stop) -> tuple[float, bool]:
        """One step, which no line records."""
        if not self.steps % self.stride and stop():
            raise Abandoned
        self.steps += 1
        return checked_answer(self.env, action, self.env.step(action))

    def note_pace(self, seconds: float) -> None:
        """The task's steps took this long."""
        if not self.steps:
            return
        cost = seconds / self.steps
        self._step_seconds = (
            min(cost, 1.5 * self._step_seconds) if cost < _CHEAP_STEP_SECONDS else cost
        )
        self.stride = _STRIDE_OF_CHEAP_STEPS if cost < _CHEAP_STEP_SECONDS else 1
        if self._snapshot_seconds is not None:
            self.replay_steps = _REPLAY_FACTOR * self._snapshot_seconds / self._step_seconds

    def time_a_snapshot(self) -> None:
        """Of the present state, once."""
        if self._snapshot_seconds is None:
            costs: list[float] = []
            while len(costs) < 3 and sum(costs) < 0.001:
                began = perf_counter()
                self.env.key()
                self.env.restore(thaw(freeze(self.env.snapshot())))
                costs.append(perf_counter() - began)
            self._snapshot_seconds = min(costs)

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
