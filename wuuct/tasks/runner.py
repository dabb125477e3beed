"""Answering a request on a worker: go to a state, expand it, and simulate from there."""

import math
from collections.abc import Sequence
from time import perf_counter
from typing import Any

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Line
from wuuct.contracts.policy import prior_weights
from wuuct.states.generators import borrowed
from wuuct.states.transport import freeze, is_immutable, thaw
from wuuct.tasks.guarding import Guard
from wuuct.tasks.messages import (
    Abandoned,
    Errand,
    Expansion,
    Failure,
    Outcome,
    Report,
    Request,
    Sample,
    Stop,
    Task,
)
from wuuct.tasks.ordering import Choices, choices
from wuuct.tasks.stepper import Stepper
from wuuct.tasks.stepping import distinct_actions, legal_actions, novelty_features

_CHEAP_STEP_SECONDS = 50e-6
_STRIDE_OF_CHEAP_STEPS = 32
_REPLAY_FACTOR = 5
"""Most snapshots are restored only once or twice, and so must save several times their cost."""


class Runner(Stepper):
    replay_steps = 0.0
    """A state is worth a snapshot if more steps than this lead to it from the last."""
    _snapshot_seconds: float | None = None
    _step_seconds = math.inf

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
            if isinstance(self.env, Guard):
                self.env.check()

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

    def _run_errand(self, errand: Errand, stop: Stop) -> Report:
        started = perf_counter()
        self.begin(errand.seed, errand.rules)
        value = errand.function(self, stop, *errand.arguments)
        self.note_pace(seconds := perf_counter() - started)
        return Report(value, self.steps, seconds * errand.expands, seconds * (not errand.expands))

    def go_to(self, task: Task, stop: Stop) -> None:
        self.env.restore(thaw(task.snapshot))
        for action, seed in task.replay:
            if self.stochastic:
                self.seed_chance(seed)
            self.hold(action, stop)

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
                end = Expansion(reward, discount, seed, (), 0, key, None, held=held)
                return end, tuple(repeats)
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
