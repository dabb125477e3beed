"""For one player whose actions are a `Box`: rollouts near the best plan, which carries over.

Each rollout adds smooth noise to the best plan so far, of a size and a smoothness that have lately
paid. A change that loses is tried in reverse, and one that gains is tried doubled. None waits for
another.
"""

import math
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wuuct.contracts.lines import added_in_order
from wuuct.contracts.sampling import Box, Drawn
from wuuct.planning.strategies.base import Scene, Simulation, Strategy, cause_of_indifference
from wuuct.planning.tally import Choice
from wuuct.states.transport import Frozen, freeze
from wuuct.tasks.general import Simulator, general_errand
from wuuct.tasks.messages import Errand, Report, Rules
from wuuct.tasks.stepping import any_actions, checked_answer
from wuuct.tree.store import RESERVED, ROOT
from wuuct.tree.updates import Returns, incomplete_update

Plan: TypeAlias = NDArray[Any]
"""An action for each step."""

_MEMORY = "around best"
_SIZES = (0.02, 0.06, 0.15, 0.4, 1.0)
"""Of the noise, in half the box's width."""
_KNOT_SPACINGS = (1, 3, 8, 24)
_FADE = 0.995
_NEAR_SHARE = 0.33
_SHARE_OF_CALMING = 0.15
_ROLLOUTS_PER_FUTURE = 24
"""With chance, plans are compared on one draw of it, which is then replaced."""
_MAX_HORIZON = 100
_USUAL_STEPS = 2000
_MAX_RECORDED = 20_000


class Played(NamedTuple):
    plan: Plan
    rewards: list[float]
    worth: float
    whole: bool
    last: Frozen | None


async def play_plan(
    simulator: Simulator, snapshot: Frozen, plan: Plan, known: int, future: int
) -> Played:
    """After `known` steps, a policy acts, and the plan holds only what to add to its actions."""
    runner, env = simulator.runner, simulator.env
    simulator.restore(snapshot)
    if runner.stochastic:
        runner.seed_chance(future)
    box = any_actions(env)
    assert isinstance(box, Box)
    rewards, discount = list[float](), simulator.rules.discount
    played, total, weight, over = box.fit(plan), 0.0, 1.0, False
    for step, action in enumerate(played.copy()):
        if step and any_actions(env) is not box:
            break
        if step >= known:
            played[step] = action = box.fit(await simulator.advice(box) + plan[step])
        reward, over = checked_answer(env, action, await simulator.step(action))
        rewards.append(reward)
        total, weight = total + weight * reward, weight * discount
        if over:
            break
    if not (over := over or not any_actions(env)):
        total += weight * (await simulator.value() or 0.0)
    last = freeze(env.snapshot()) if runner.traits.awaits else None
    return Played(played, rewards, total, over, last)


class _Trial(NamedTuple):
    plan: Plan
    known: int
    change: Plan | None = None
    """From the best plan, if it is worth trying in reverse or again."""
    kind: int | None = None


class _Memory(NamedTuple):
    snapshot: Frozen | None
    plan: Plan
    tries: NDArray[Any]
    gains: NDArray[Any]
    horizon: int
    is_about_survival: bool


def horizon_for(scene: Scene) -> int:
    """The steps go to looking far and to trying many, in about equal measure."""
    config, earlier = scene.config, scene.tree.inherited.get(_MEMORY)
    steps = config.env_steps or (16 * config.simulations if config.simulations else _USUAL_STEPS)
    usual = max(1, min(round(0.7 * math.sqrt(steps)), _MAX_HORIZON))
    return max(usual, min(earlier.horizon, 3 * usual)) if earlier else usual


class AroundBest(Strategy):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        tree, self._horizon = self.tree, max(1, self.config.rollout_steps)
        self._box: Box = tree.box
        self._is_guided = scene.budget.workers.is_guided
        self._noise = np.random.default_rng(self.rng.getrandbits(63))
        self._best: Played | None = None
        self._early_ends: set[int] = set()
        self._is_about_survival = False
        self._shown: dict[Drawn, int] = {}
        self.budget.usual_steps = self._horizon
        if (steps := self.config.env_steps) is not None:
            # Near the end of an episode, rollouts are short, and more of them would gain nothing.
            self.budget.simulations = min(
                self.budget.simulations, math.ceil(2 * steps / self._horizon)
            )
        self._future, self._started = self.rng.getrandbits(32), 0
        self._best_future = self._future
        kinds = len(_SIZES) * len(_KNOT_SPACINGS)
        self._tries, self._gains = np.zeros(kinds), np.zeros(kinds)
        self._start = np.stack([self._box.middle] * self._horizon)
        self._next = deque([_Trial(np.zeros_like(self._start), 0)] if self._is_guided else ())
        earlier = tree.inherited.get(_MEMORY)
        if earlier and earlier.plan.shape[1:] == self._start.shape[1:]:
            self._carry_over(earlier)
        elif not self._is_guided:
            self._next.append(_Trial(self._start, self._horizon))

    def _carry_over(self, earlier: _Memory) -> None:
        self._is_about_survival = earlier.is_about_survival
        self._tries, self._gains = earlier.tries.copy(), earlier.gains.copy()
        rest = earlier.plan[int(earlier.snapshot != self.tree.snapshot[ROOT]) :][: self._horizon]
        self._start[: len(rest)] = rest
        if len(rest):
            self._start[len(rest) :] = rest[-1]
        self._next.appendleft(self._with_policy_from(len(rest), self._start, 0.0))

    def select(self) -> Iterator[Simulation]:
        for _ in range(self.budget.free_slots()):
            self._started += 1
            if self.tree.stochastic and self._best and not self._started % _ROLLOUTS_PER_FUTURE:
                self._future = self.rng.getrandbits(32)
                self._next.appendleft(_Trial(self._best.plan, self._horizon))
            trial = self._next.popleft() if self._next else self._new_trial()
            yield Simulation([ROOT], note=(trial, self._future))

    def request(self, simulation: Simulation) -> Errand:
        trial, future = simulation.note
        arguments = self.tree.snapshot[ROOT], trial.plan, trial.known, future
        return general_errand(play_plan, arguments, Rules.of(self.config), self.rng.getrandbits(63))

    def absorb(self, simulation: Simulation, answer: Report) -> float | Returns:
        (trial, future), played, best = simulation.note, answer.value, self._best
        if played is None:
            return Returns.none()
        *earlier, last = played.rewards
        if played.whole and earlier and sum(earlier) > 0 and last <= max(earlier):
            self._early_ends.add(len(played.rewards))
        if future != self._best_future and future == self._future:
            self._best, self._best_future = played, future
        elif future == self._best_future:
            is_gain = best is None or self._rank(played) > self._rank(best)
            if is_gain:
                self._best = played
            self._learn(trial, is_gain)
        return self._record(simulation.path, played)

    def _rank(self, played: Played) -> tuple[float, float]:
        """Where living pays and can end, the far part of a plan only has to show that it lasts.

        Ranked by its rewards, it would end in a lunge that nothing can catch.
        """
        if not self._is_about_survival:
            return 0, played.worth
        return len(played.rewards), sum(played.rewards[: math.ceil(self._horizon * _NEAR_SHARE)])

    def choice(self) -> Choice:
        if (best := self._best) is None:
            return Choice((Drawn(self._box.fit(self._start[0])),))
        if self.tree.stochastic:
            return Choice((Drawn(best.plan[0]),), best.worth)
        line = tuple(map(Drawn, best.plan[: len(best.rewards)]))
        return Choice(line, best.worth, added_in_order(best.rewards), best.last)

    def indifference(self) -> str | None:
        tree, best = self.tree, self._best
        if best is None or tree.low[ROOT] < tree.high[ROOT]:
            return None
        return cause_of_indifference(self.config, best.whole)

    def close(self) -> None:
        plan = self._start if self._best is None else self._best.plan
        # Where an episode can be lost, it may be past saving long before it ends.
        is_lost = len(self._early_ends) > 1
        horizon = self._horizon * (1 + is_lost)
        self.tree.memory[_MEMORY] = _Memory(
            self.tree.snapshot[ROOT],
            plan,
            self._tries,
            self._gains,
            horizon,
            self._is_about_survival or is_lost,
        )

    def _new_trial(self) -> _Trial:
        rates = (self._gains + 0.5) / (self._tries + 5)
        (kind,) = self.rng.choices(range(len(rates)), (rates**2).tolist())
        size, spacing = _SIZES[kind % len(_SIZES)], _KNOT_SPACINGS[kind // len(_SIZES)]
        base = self._start if self._best is None else self._best.plan
        if self._best is not None and self.rng.random() < _SHARE_OF_CALMING:
            return self._calmer(base)
        change = size * self._smooth_noise(spacing)
        if self.rng.random() < 0.5:
            # The start has been refined for many moves already, and the end hardly at all.
            played = self._horizon if self._best is None else len(self._best.rewards)
            change[: self.rng.randrange(played)] = 0
        if self._is_guided and self.rng.random() < 0.5:
            return self._with_policy_from(self.rng.randrange(self._horizon), base, change)._replace(
                kind=kind
            )
        return _Trial(base + change, self._horizon, change, kind)

    def _smooth_noise(self, spacing: int) -> Plan:
        blend, reach = _blend(self._horizon, spacing, self.rng.randrange(spacing)), self._box.reach
        noise: Plan = blend @ self._noise.standard_normal((blend.shape[1], reach.size))
        return noise.reshape(self._start.shape) * reach

    def _calmer(self, base: Plan) -> _Trial:
        """Noise that did no harm piles up in a plan, unless it is smoothed or shrunk."""
        padded = np.concatenate([base[:1], base, base[-1:]])
        target = (padded[:-2] + padded[2:]) / 2 if self.rng.random() < 0.5 else self._box.middle
        change = self.rng.uniform(0.1, 0.5) * (target - base)
        change[: self.rng.choice((0, self.rng.randrange(self._horizon)))] = 0
        return _Trial(base + change, self._horizon, change)

    def _with_policy_from(self, step: int, base: Plan, change: Any) -> _Trial:
        if not self._is_guided:
            return _Trial(base + change, self._horizon)
        plan = base + change
        plan[step:] -= base[step:]
        return _Trial(plan, step)

    def _learn(self, trial: _Trial, is_gain: bool) -> None:
        if trial.kind is not None:
            self._tries *= _FADE
            self._gains *= _FADE
            self._tries[trial.kind] += 1
            self._gains[trial.kind] += is_gain * _SIZES[trial.kind % len(_SIZES)] ** 0.5
        if trial.change is None or self._best is None:
            return
        if is_gain and np.all(np.abs(trial.change) <= self._box.reach):
            change = 2 * trial.change
        elif not is_gain and trial.kind is not None:
            change = -trial.change
        else:
            return
        self._next.append(_Trial(self._best.plan + change, self._horizon, change))

    def _record(self, path: list[int], played: Played) -> float:
        """The tree only shows the first actions that were tried. Gives the return after them."""
        tree, action = self.tree, Drawn(played.plan[0])
        if (node := self._shown.get(action)) is None:
            if len(tree) >= _MAX_RECORDED and played is not self._best:
                return played.worth
            node = self._shown[action] = tree.add(RESERVED, action)
            tree.children[ROOT] += (node,)
            tree.reward[node] = played.rewards[0]
        incomplete_update(tree, [node])
        path.append(node)
        return played.worth - tree.reward[node]


@lru_cache(256)
def _blend(steps: int, spacing: int, offset: int) -> NDArray[Any]:
    """Turns values at knots, `spacing` steps apart, into a value for each step."""
    places = (np.arange(steps) + offset) / spacing
    knots = np.arange(math.ceil(places[-1]) + 1)
    weights: NDArray[Any] = np.maximum(0, 1 - np.abs(places[:, None] - knots))
    return weights
