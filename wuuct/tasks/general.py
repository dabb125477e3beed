"""Expansion and simulation where steps await, actions are sampled or each player has a reward.

They are coroutines. With a plain environment none of them suspends, and no loop is needed.
"""

import inspect
import math
from collections.abc import Callable, Coroutine, Sequence
from functools import partial
from typing import Any

from wuuct.contracts.environment import Action, overrides
from wuuct.contracts.lines import Line
from wuuct.contracts.policy import checked_weights, guides_rollouts, policy_overrides
from wuuct.contracts.sampling import DRAW, Box, Sampled, boxed, unboxed
from wuuct.errors import InvalidEnvironmentError, PolicyError
from wuuct.states.transport import Frozen, freeze, thaw
from wuuct.tasks.briefs import UNCOUNTED
from wuuct.tasks.messages import Abandoned, Errand, Expansion, Outcome, Rules, Stop, Task
from wuuct.tasks.ordering import Choices, choices
from wuuct.tasks.rewards import Rewards, for_each_player
from wuuct.tasks.runner import Runner
from wuuct.tasks.stepping import (
    NUMBER_THE_PLAYERS,
    any_actions,
    any_answer,
    any_rollout,
    can_hold,
    checked_player,
    distinct_actions,
    other_count,
)

Job = Callable[..., Coroutine[Any, Any, Any]]
"""Takes a `Simulator` and arguments."""


class OutOfSteps(Exception):
    """The budget has no step left for this one."""


class Simulator:
    """One task's use of a runner. Returns are player 0's, or `Rewards`."""

    def __init__(self, runner: Runner, stop: Stop) -> None:
        self.runner, self.env, self.policy = runner, runner.env, runner.policy
        self.rules, self._stop = runner.rules, stop
        self._players = runner.traits.players
        self._takes_turns = overrides(self.env, "player")
        self.is_guided = policy_overrides(self.policy, "rollout_action")
        self._has_prior = policy_overrides(self.policy, "prior")
        self._last: Action = None
        self.start_line()

    async def call(self, function: Callable[[], Any]) -> Any:
        """Of a draw or the policy."""
        return function()

    async def step(self, action: Action) -> Any:
        if self._stop():
            raise Abandoned
        self.runner.steps += 1
        return self.env.step(unboxed(action))

    def start_line(self) -> None:
        self.actions: list[Action] = []
        self.rewards: list[Any] = []

    def restore(self, snapshot: Frozen) -> None:
        self.env.restore(thaw(snapshot))

    async def go_to(self, snapshot: Frozen, replay: Sequence[tuple[Action, int]]) -> None:
        self.restore(snapshot)
        for action, seed in replay:
            if self.runner.stochastic:
                self.runner.seed_chance(seed)
            await self.hold(action)

    def player(self) -> int:
        if not self._takes_turns:
            return 0
        if not self._players:
            return self.runner.player()
        if (player := checked_player(self.env)) >= self._players > 0:
            after = "" if self._last is None else f" after {unboxed(self._last)!r:.40}"
            raise InvalidEnvironmentError(
                f"{self.env.display_name()}.player() returned {player}{after}, but step() gives "
                f"{self._players} rewards: number the players by their place among those"
            )
        return player

    async def hold(self, action: Action) -> tuple[Any, float, bool]:
        """One decision: its reward, the discount of what follows, and whether it ends."""
        env, config, mover = self.env, self.runner.config, self.player()
        penalty, total, weight = config.life_penalty, 0.0, 1.0
        for steps_left in reversed(range(config.action_repeat)):
            lives = 0 if penalty is None else env.lives_left()
            answer = await self.step(action)
            self._last = action
            reward, over = any_answer(env, action, answer)
            self.actions.append(action)
            self.rewards.append(reward)
            if reward or self._players:
                total += weight * self._shared_out(reward, mover)
            if penalty is not None and env.lives_left() < lives:
                total, over = total + weight * self._shared_out(-penalty, mover), True
            weight *= self.rules.discount
            if over or not steps_left or not can_hold(env, action, mover):
                break
        return total, weight, over

    def _shared_out(self, reward: Any, mover: int) -> Any:
        players = self._players
        if isinstance(reward, tuple):
            if len(reward) != players:
                raise other_count(self.env, unboxed(self._last), reward, max(players, 1))
            return Rewards(reward)
        if not players:
            return -reward if mover else reward
        if reward and players == UNCOUNTED:
            raise InvalidEnvironmentError(
                f"{self.env.display_name()}.player() returned a number above 1, yet "
                f"step({unboxed(self._last)!r:.40}) paid only {reward:g}: {NUMBER_THE_PLAYERS}"
            )
        return for_each_player(reward, mover, players) if reward else 0.0

    async def draw(self, actions: Sampled) -> Action:
        rng = self.runner.rng
        if not self.is_guided:
            action = await self.call(partial(actions.draw, rng))
        else:
            action = await self.advice(actions)
            if isinstance(actions, Box):  # A network may give the same action every time.
                action = actions.near(action, rng.random() ** 2, rng)
        if inspect.iscoroutine(action):
            action.close()
            raise InvalidEnvironmentError(
                f"the draw of {self.env.display_name()} is an async def, which an Environment "
                "cannot await: subclass wuuct.AsyncEnvironment"
            )
        return boxed(action)

    async def advice(self, actions: Any) -> Action:
        runner = self.runner
        return await self.call(
            partial(self.policy.rollout_action, runner.subject, actions, runner.rng)
        )

    async def weights(self, actions: Sequence[Action]) -> list[float] | None:
        if not self._has_prior:
            return None
        prior = await self.call(partial(self.policy.prior, self.runner.subject, actions))
        return checked_weights(self.policy, prior, actions)

    async def choices(self) -> Choices:
        if isinstance(actions := any_actions(self.env), Sampled):
            return Choices((DRAW,))
        actions = distinct_actions(self.env, actions)
        weights = await self.weights(actions) if actions else None
        return choices(actions, weights, self.runner.config, self.runner.rng)

    async def value(self) -> Any:
        if not self.runner.has_value:
            return None
        value = await self.call(partial(self.policy.value, self.runner.subject))
        return None if value is None else self.checked_value(value, self.player())

    def checked_value(self, value: Any, mover: int) -> Any:
        name = f"{type(self.policy).__name__}.value gave {value} in {self.env.display_name()}"
        is_single = not hasattr(value, "__len__")
        if not math.isfinite(value if is_single else sum(value)):
            raise PolicyError(f"{name}: values must be finite numbers")
        if is_single and self._players in (0, 1):
            return self._shared_out(float(value), mover)
        if is_single or (self._players > 0 and len(value) != self._players):
            raise PolicyError(f"{name}, where each player has a reward: give a value for each")
        return self._shared_out(tuple(map(float, value)), 0)

    async def rollout(self) -> tuple[Any, bool]:
        """Its return, and whether it met the end."""
        runner, limit = self.runner, self.rules.rollout_steps
        if runner.leaves_rollouts_to_env and not runner.traits.awaits:
            whole, steps = any_rollout(self.env, runner.rng, limit)
            runner.steps += steps
            return self._shared_out(whole, 0), steps < limit
        total, weight = 0.0, 1.0
        for _ in range(limit):
            if not (actions := any_actions(self.env)):
                return total, True
            if isinstance(actions, Sampled):
                self.require_a_step()
                action = await self.draw(actions)
            elif guides_rollouts(self.policy):
                action = await self._guided(actions)
            else:
                action = actions[int(runner.rng.random() * len(actions))]
            reward, discount, over = await self.hold(action)
            total += weight * reward
            if over:
                return total, True
            weight *= discount
        if not any_actions(self.env):
            return total, True
        return total + weight * (await self.value() or 0.0), False

    def require_a_step(self) -> None:
        """Before a draw, which may cost as much as the step."""

    async def _guided(self, actions: Sequence[Action]) -> Action:
        rng = self.runner.rng
        self.require_a_step()
        if not self.is_guided:
            return rng.choices(actions, await self.weights(actions))[0]
        action = await self.advice(actions)
        return actions[actions.index(action)] if action in actions else rng.choice(actions)


def general_errand(job: Job, arguments: tuple[Any, ...], rules: Rules, seed: int) -> Errand:
    return Errand(drive, (job, *arguments), rules, seed)


def drive(runner: Runner, stop: Stop, job: Job, *arguments: Any) -> Any:
    """An `Errand`, for a plain environment."""
    try:
        job(Simulator(runner, stop), *arguments).send(None)
    except StopIteration as end:
        return end.value
    raise AssertionError("nothing is awaited in a plain environment")


async def draw_action(
    simulator: Simulator, snapshot: Frozen, replay: Sequence[tuple[Action, int]]
) -> tuple[Action]:
    simulator.require_a_step()
    await simulator.go_to(snapshot, replay)
    simulator.runner.reseed()
    actions = simulator.env.legal_actions()
    assert isinstance(actions, Sampled)
    return (await simulator.draw(actions),)


async def order_actions(simulator: Simulator, snapshot: Frozen) -> Choices:
    simulator.restore(snapshot)
    return await simulator.choices()


async def measure_episode(simulator: Simulator, snapshot: Frozen) -> int | None:
    """The steps of one rollout, if it ends."""
    simulator.restore(snapshot)
    simulator.runner.reseed()
    return simulator.runner.steps if (await simulator.rollout())[1] else None


async def run_task(simulator: Simulator, task: Task) -> Outcome:
    """As `Runner.run`."""
    runner, env = simulator.runner, simulator.env
    expansion, repeats = await expand(simulator, task) if task.draws else (None, ())
    if not task.draws:
        await simulator.go_to(task.snapshot, task.replay)
        runner.reseed()
    outcome = Outcome(expansion, repeats, None, 0, 0.0, 0.0)
    if not task.simulate or (task.draws and not (expansion and expansion.actions)):
        return outcome
    simulator.start_line()
    try:
        future, ended = await _simulate(simulator)
    except OutOfSteps:
        return outcome._replace(future=0.0, cut=True, is_starved=True)
    line = last = None
    if task.rules.wants_line and (simulator.actions or not runner.leaves_rollouts_to_env):
        line = Line(tuple(simulator.actions), tuple(simulator.rewards), ended)
        last = freeze(env.snapshot()) if runner.traits.awaits and line.actions else None
    return outcome._replace(future=future, line=line, cut=not ended, last=last)


async def _simulate(simulator: Simulator) -> tuple[Any, bool]:
    mix = simulator.runner.config.value_mix if simulator.rules.rollout_steps else 1
    first = await simulator.value() if mix else None
    if not simulator.rules.rollout_steps or (first is not None and mix == 1):
        return first or 0.0, False
    total, ended = await simulator.rollout()
    return total if first is None else mix * first + (1 - mix) * total, ended


async def expand(
    simulator: Simulator, task: Task, orders: bool = True
) -> tuple[Expansion | None, tuple[tuple[int, Any], ...]]:
    """As `Runner.expand`."""
    env, runner = simulator.env, simulator.runner
    repeats: list[tuple[int, Any]] = []
    # Each draw of an async environment is a call, and has a simulation of its own.
    for _ in range(1 if runner.traits.awaits else task.draws):
        await simulator.go_to(task.snapshot, task.replay)
        seed = runner.reseed()
        simulator.start_line()
        mover = simulator.player()
        reward, discount, over = await simulator.hold(task.action)
        over, key = over or not any_actions(env), env.key()
        if (key, over) in task.known:
            repeats.append((task.known.index((key, over)), reward))
            continue
        is_wanted = runner.traits.awaits or (task.wants_snapshot and not over)
        snapshot = freeze(env.snapshot()) if is_wanted else None
        player = 0 if over else simulator.player()
        if over or not orders:
            actions, priors = Choices(() if over else tuple(distinct_actions(env)))
        else:
            actions, priors = await simulator.choices()
        held = () if runner.traits.players else [-r if mover else r for r in simulator.rewards]
        state = actions, player, key, snapshot, priors, None, tuple(held)
        return Expansion(reward, discount, seed, *state), tuple(repeats)
    return None, tuple(repeats)
