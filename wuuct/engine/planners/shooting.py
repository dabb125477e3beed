"""Shooting, for one player whose actions are a `Box`: rollouts near the best plan.

Each rollout adds smooth noise to the best plan so far, of a size and a smoothness that have lately
paid. A change that loses is tried in reverse, and one that gains is tried doubled. None waits for
another. The plan carries over to the next move.
"""

import math
from collections import deque
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wuuct.contracts.lines import Trajectory
from wuuct.contracts.sampling import Box, Drawn, unboxed
from wuuct.engine.planners.display import LineDisplay
from wuuct.engine.strategy import Choice, Context, Job, Simulation, Strategy, cause_of_indifference
from wuuct.states.transport import Frozen
from wuuct.tasks.messages import Report, Task
from wuuct.tasks.simulator import Simulator
from wuuct.tasks.traits import AssumptionViolated
from wuuct.tree.lines import BestLines, Scored
from wuuct.tree.store import ROOT

Controls: TypeAlias = NDArray[Any]
"""A plan: an action for each decision."""

_SIZES = (0.02, 0.06, 0.15, 0.4, 1.0)
"""Of the noise, in half the box's width."""
_KNOT_SPACINGS = (1, 3, 8, 24)
_FADE = 0.995
_NEAR_SHARE = 0.33
_PRIZE_IN_STEPS = 4
"""A step that pays so many times the other plan's best is no pay for survival. Untuned."""
_SHARE_OF_CALMING = 0.15
_ROLLOUTS_PER_FUTURE = 24
"""With chance, plans are compared on one draw of it, which is then replaced."""


async def play_plan(
    simulator: Simulator, snapshot: Frozen, plan: Controls, known: int, future: int
) -> tuple[Controls, Scored]:
    """After `known` decisions, a policy acts, and the plan holds only what to add to that."""
    problem = simulator.problem
    problem.restore(snapshot)
    if problem.traits.stochastic:
        problem.seed_chance(future)
    box = problem.actions()
    assert isinstance(box, Box)
    played, total, weight, over = box.fit(plan), 0.0, 1.0, False
    for step in range(len(plan)):
        if step and (now := problem.actions()) is not box:
            if not now:
                break
            if not isinstance(now, Box) or now.low.shape != box.low.shape:
                raise AssumptionViolated(traits={"leaves_box": True})
            played[step:] = (box := now).fit(plan[step:])
        if step >= known:
            played[step] = box.fit(await simulator.advice(box) + plan[step])
        reward, discount, over = await problem.play(played[step].copy())
        total, weight = total + weight * reward, weight * discount
        if over:
            break
    if not (over := over or not problem.actions()):
        total += weight * (await simulator.value() or 0.0)
    # The actions travel as one array. A step may have changed its own copy.
    line = problem.trace.line(over, problem.end() if total >= problem.rules.end_from else ())
    return played, Scored(line._replace(actions=(None,) * len(line.actions)), total)


class _Plans(BestLines):
    """They all look equally far, so a whole one compares with the others by its return.

    With a reward for each step survived, and early termination, that would favour plans that fall
    just after the horizon. There only the `near` first rewards count, and the rest must only last.
    """

    near = 0

    def replaces(self, new: Scored, old: Scored) -> bool:
        low, high = sorted(max(entry.line.rewards) for entry in (new, old))
        if not self.near or high > _PRIZE_IN_STEPS * low > 0:
            return new.worth > old.worth
        return self._rank(new.line) > self._rank(old.line)

    def prefers_unfinished(self, unfinished: Scored, exact: Scored) -> bool:
        return self.replaces(unfinished, exact)

    def _rank(self, line: Trajectory) -> tuple[float, float]:
        return len(line.rewards), sum(line.rewards[: self.near])


class _Trial(NamedTuple):
    plan: Controls
    known: int
    change: Controls | None = None
    """From the best plan, if it is worth trying in reverse or again."""
    kind: int | None = None


class _Memory(NamedTuple):
    snapshot: Frozen | None
    plan: Controls
    tries: NDArray[Any]
    gains: NDArray[Any]
    is_about_survival: bool


class Shooting(Strategy):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._horizon = max(1, self.config.rollout_steps)
        self._box: Box = context.box
        self._is_guided = self.plan.facts.policy.picks_actions
        self._noise = np.random.default_rng(self.rng.getrandbits(63))
        self._display = LineDisplay(self.tree, self.config.discount)
        self._early_ends: set[int] = set()
        steps_each = self.budget.usual_steps = self._horizon * self.config.action_repeat
        if (steps := self.config.env_steps) is not None:
            # Near the end of an episode, rollouts are short, and more of them would gain nothing.
            self.budget.simulations = min(
                self.budget.simulations, math.ceil(2 * steps / steps_each)
            )
        self._future, self._started = self.rng.getrandbits(32), 0
        self._best_future = self._future
        kinds = len(_SIZES) * len(_KNOT_SPACINGS)
        self._tries, self._gains = np.zeros(kinds), np.zeros(kinds)
        self._plan = np.stack([self._box.middle] * self._horizon)
        """The best so far, with the part past the end of its line."""
        self._next = deque([_Trial(np.zeros_like(self._plan), 0)] if self._is_guided else ())
        self._is_about_survival = False
        earlier = context.earlier.get("shooting")
        if earlier and earlier.plan.shape[1:] == self._plan.shape[1:]:
            self._carry_over(earlier)
        elif not self._is_guided:
            self._next.append(_Trial(self._plan, self._horizon))
        if context.hint:
            given = [unboxed(action) for action in context.hint.actions[: self._horizon]]
            plan = np.concatenate([given, self._plan[len(given) :]])
            self._next.appendleft(_Trial(plan, self._horizon))
        self._lines = self._new_record()
        self._best: Scored | None = None

    def ask(self) -> Iterator[Job]:
        for _ in range(self.budget.free_slots()):
            self._started += 1
            if self.tree.stochastic and self._best and not self._started % _ROLLOUTS_PER_FUTURE:
                self._future = self.rng.getrandbits(32)
                self._next.appendleft(_Trial(self._plan, self._horizon))
            trial = self._next.popleft() if self._next else self._new_trial()
            arguments = self.tree.snapshot[ROOT], trial.plan, trial.known, self._future
            rules = self.rules._replace(wants_line=True)
            task = Task(play_plan, arguments, rules, self.rng.getrandbits(63))
            yield Job(task, partial(self._tell, self.start([ROOT]), trial, self._future))

    def choice(self) -> Choice:
        if (best := self._best) is None:
            choice = Choice((Drawn(self._box.fit(self._plan[0])),))
        elif self.tree.stochastic:
            choice = Choice((Drawn(self._plan[0]),), best.worth)
        else:
            choice = Choice.of(_with_actions(best.line, self._plan), best.worth)
        # The plan carries over, and not the line.
        return choice._replace(line=None, horizon=self._horizon * (1 + self._can_be_lost))

    def indifference(self) -> str | None:
        tree, best = self.tree, self._best
        if best is None or tree.low[ROOT] < tree.high[ROOT]:
            return None
        return cause_of_indifference(self.config, best.line.whole)

    def state(self) -> dict[str, Any]:
        snapshot, survives = self.tree.snapshot[ROOT], self._is_about_survival or self._can_be_lost
        return {"shooting": _Memory(snapshot, self._plan, self._tries, self._gains, survives)}

    @property
    def _can_be_lost(self) -> bool:
        """Such an episode may be past saving long before it ends."""
        return len(self._early_ends) > 1

    def _carry_over(self, earlier: _Memory) -> None:
        self._is_about_survival = earlier.is_about_survival
        self._tries, self._gains = earlier.tries.copy(), earlier.gains.copy()
        rest = earlier.plan[int(earlier.snapshot != self.tree.snapshot[ROOT]) :][: self._horizon]
        self._plan[: len(rest)] = rest
        if len(rest):
            self._plan[len(rest) :] = rest[-1]
        self._next.appendleft(self._with_policy_from(len(rest), self._plan, 0.0))

    def _new_record(self) -> _Plans:
        lines = _Plans(self.config.discount)
        lines.near = self._is_about_survival * math.ceil(self._horizon * _NEAR_SHARE)
        return lines

    def _tell(self, simulation: Simulation, trial: _Trial, future: int, report: Report) -> None:
        if report.value is None:
            self.finish(simulation, ())
            return
        plan, entry = report.value
        *earlier, last = entry.line.rewards
        if entry.line.whole and earlier and sum(earlier) > 0 and last <= max(earlier):
            self._early_ends.add(len(entry.line.rewards))
        is_new_future = future != self._best_future and future == self._future
        if is_new_future:
            self._lines, self._best_future = self._new_record(), future
        if future == self._best_future:
            self._lines.offer(entry)
            if is_gain := self._lines.best() is entry:
                self._best, self._plan = entry, plan
            if not is_new_future:
                self._learn(trial, is_gain)
        if entry.worth > self.top.bar:
            self.top.offer(entry._replace(line=_with_actions(entry.line, plan)))
        first = entry.line.before(1)._replace(actions=(Drawn(plan[0]),))
        self._display.finish(self, simulation, first, entry.worth, entry is self._best)

    def _new_trial(self) -> _Trial:
        rates = (self._gains + 0.5) / (self._tries + 5)
        (kind,) = self.rng.choices(range(len(rates)), (rates**2).tolist())
        size, spacing = _SIZES[kind % len(_SIZES)], _KNOT_SPACINGS[kind // len(_SIZES)]
        base = self._plan
        if self._best is not None and self.rng.random() < _SHARE_OF_CALMING:
            return self._calmer(base)
        change = size * self._smooth_noise(spacing)
        if self.rng.random() < 0.5:
            # The start has been refined for many moves already, and the end hardly at all.
            played = self._horizon if self._best is None else len(self._best.line.rewards)
            change[: self.rng.randrange(played)] = 0
        if self._is_guided and self.rng.random() < 0.5:
            return self._with_policy_from(self.rng.randrange(self._horizon), base, change)._replace(
                kind=kind
            )
        return _Trial(base + change, self._horizon, change, kind)

    def _smooth_noise(self, spacing: int) -> Controls:
        blend, reach = _blend(self._horizon, spacing, self.rng.randrange(spacing)), self._box.reach
        noise: Controls = blend @ self._noise.standard_normal((blend.shape[1], reach.size))
        return noise.reshape(self._plan.shape) * reach

    def _calmer(self, base: Controls) -> _Trial:
        """Noise that did no harm piles up in a plan, unless it is smoothed or shrunk."""
        padded = np.concatenate([base[:1], base, base[-1:]])
        target = (padded[:-2] + padded[2:]) / 2 if self.rng.random() < 0.5 else self._box.middle
        change = self.rng.uniform(0.1, 0.5) * (target - base)
        change[: self.rng.choice((0, self.rng.randrange(self._horizon)))] = 0
        return _Trial(base + change, self._horizon, change)

    def _with_policy_from(self, step: int, base: Controls, change: Any) -> _Trial:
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
        self._next.append(_Trial(self._plan + change, self._horizon, change))


def _with_actions(line: Trajectory, plan: Controls) -> Trajectory:
    return line._replace(actions=tuple(map(Drawn, plan[: len(line.rewards)])))


@lru_cache(256)
def _blend(steps: int, spacing: int, offset: int) -> NDArray[Any]:
    """Turns values at knots, `spacing` steps apart, into a value for each step."""
    places = (np.arange(steps) + offset) / spacing
    knots = np.arange(math.ceil(places[-1]) + 1)
    weights: NDArray[Any] = np.maximum(0, 1 - np.abs(places[:, None] - knots))
    return weights
