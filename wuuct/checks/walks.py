"""Random walks, recorded so that they can be compared with their replays."""

import copy
import math
import random
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from time import perf_counter, thread_time
from typing import Any, NamedTuple, Self, TypeAlias

from wuuct.contracts.adapter import Adapter
from wuuct.contracts.environment import Action, Environment, Reward, overrides
from wuuct.contracts.sampling import DRAW, Sampled, boxed, unboxed
from wuuct.errors import InvalidEnvironmentError
from wuuct.replicas.guarding import lacks_equality
from wuuct.states.attributes import attributes
from wuuct.states.digests import digest
from wuuct.states.generators import reseed_generators
from wuuct.states.imprints import leaves
from wuuct.states.transport import Frozen, is_immutable
from wuuct.states.views import is_array, is_foreign
from wuuct.tasks.messages import Abandoned
from wuuct.tasks.problem import Problem
from wuuct.tasks.stepping import (
    any_actions,
    any_answer,
    checked_player,
    choices_or_draw,
    distinct_actions,
)

MAX_WALK_STEPS = 300
_MIN_STEPS = 2
_STEPS_ALL_RESTORED = 12
"""After these, a replay restores ever more seldom, so as to reach the later states in time."""


Summary: TypeAlias = bytes | tuple[float, float]
"""A digest. Of floats, their weighted sum and their size, which can be nearly equal."""


class Effort(NamedTuple):
    """How closely a comparison looks."""

    observes: bool
    seconds: float
    """For each of its parts: the live walks, their replays, and the copy's own."""
    limit: float = 3.0
    """After so many seconds, something is taken to hang."""
    is_quick: bool = True
    """It saves forks by walking in new episodes too. Those walks only raise suspicion."""
    inspects: bool = False
    """A finding names the attributes that differ, and weighs whether chance could explain it."""
    line: tuple[Action, ...] = ()
    """What the first live walk plays, in place of random steps."""


class Portrait(NamedTuple):
    """What can be seen of a state from outside, in any process."""

    actions: frozenset[Action]
    player: int
    observation: Summary | None


class Step(NamedTuple):
    action: Action
    reward: Reward
    after: Portrait | None
    """None at the episode's end."""


class Walk(NamedTuple):
    steps: list[Step]
    seed: int
    """Of its chance."""
    parts: list[dict[str, bytes]]
    """If the walker inspects: a digest of each attribute, at the start and after each step."""
    views: list[dict[str, Summary]]
    """After each step: the arrays that look into a library's memory, which no copy can do."""
    error: str = ""
    """What stopped a replay."""


class Timer:
    """It counts this thread's work, so that a busy machine checks no less, and waits in part."""

    def __init__(self, seconds: float) -> None:
        self._soonest, self._work_ends = perf_counter() + seconds, thread_time() + seconds
        self._ends = self._soonest + 4 * seconds

    @property
    def is_up(self) -> bool:
        now = perf_counter()  # The other clock is far dearer to read.
        return now > self._soonest and (now > self._ends or thread_time() > self._work_ends)


def portrait(env: Environment, observed: bool = True) -> Portrait:
    observation = None
    if observed and overrides(env, "observe"):
        # An adapter may not know the observation of an episode that it joined half-way.
        with suppress(InvalidEnvironmentError):
            observation = _summary(env.observe())
    actions = frozenset(map(_as_it_is_now, choices_or_draw(env)))
    return Portrait(actions, checked_player(env), observation)


def _summary(seen: Any) -> Summary:
    if getattr(getattr(seen, "dtype", None), "kind", None) == "f":
        import numpy as np

        numbers = np.ravel(seen).astype(float)
        if math.isfinite(size := float(np.abs(numbers).sum())):
            return float((numbers * np.cos(np.arange(numbers.size))).sum()), size
    return digest(seen.tobytes() if hasattr(seen, "tobytes") else seen)


class Walker:
    def __init__(
        self,
        problem: Problem,
        observed: bool = True,
        inspects: bool = False,
        reseeds: bool | None = None,
    ) -> None:
        self.problem, self.env = problem, problem.subject
        self.reseeds = problem.subject.stochastic if reseeds is None else reseeds
        """Before each step, as search does. The generators outside it always are."""
        self._observed, self._inspects = observed, inspects
        self._views: list[str] | None = None

    def rewind(self, snapshot: Frozen) -> Self:
        self.problem.restore(snapshot)
        return self

    def walk(self, seed: int, seconds: float, limit: int = MAX_WALK_STEPS) -> Walk:
        """Random steps from the present state. Consecutive seeds begin with different ones."""
        rng, timer, walk = random.Random(seed), Timer(seconds), Walk([], seed, self._parts(), [])
        if self._views is None:
            self._views = [name for name, each in _arrays(self.env).items() if is_foreign(each)]
        steps = walk.steps
        while len(steps) < limit and (len(steps) < _MIN_STEPS or not timer.is_up):
            if not (actions := any_actions(self.env)):
                break
            if isinstance(actions, Sampled):
                action = boxed(actions.draw(rng))
            else:
                actions = distinct_actions(self.env, actions)
                action = (
                    rng.choice(actions)
                    if steps
                    else actions[(seed + 1) // 2 * (-1) ** seed % len(actions)]
                )
            if self._take(walk, action, restores=False).after is None:
                break
        return walk

    def follow(self, line: Sequence[Action], seconds: float) -> Walk:
        """As far as it is legal."""
        return self.replay(Walk([Step(a, 0, None) for a in line], 0, [], []), seconds=seconds)

    def replay(
        self,
        original: Walk,
        seed: int | None = None,
        restores: bool = False,
        seconds: float = math.inf,
    ) -> Walk:
        """The same actions from the present state, as far as they are legal.

        With `restores`, the state is saved and restored on the way, as it is in a tree.
        """
        timer = Timer(seconds)
        walk = Walk([], original.seed if seed is None else seed, self._parts(), [])
        self._views = list(original.views[0]) if original.views else self._views
        try:
            for made, (action, _, _) in enumerate(original.steps):
                if made >= _MIN_STEPS and timer.is_up:
                    break
                if made and not allows(walk.steps[-1].after, action):
                    break
                if not is_immutable(action) and action in (own := choices_or_draw(self.env)):
                    action = own[own.index(action)]
                is_due = not made % (1 + made // _STEPS_ALL_RESTORED)
                self._take(walk, action, restores and is_due)
        except Abandoned:
            raise
        except Exception as error:
            return walk._replace(error=f"{type(error).__name__}: {error}")
        return walk

    def _take(self, walk: Walk, action: Action, restores: bool) -> Step:
        problem, seed = self.problem, (walk.seed * MAX_WALK_STEPS + len(walk.steps)) % 2**32
        if problem.stop():
            raise Abandoned
        problem.seed_chance(seed) if self.reseeds else reseed_generators(problem.generators, ~seed)
        kept = _as_it_is_now(action)
        reward, done = any_answer(self.env, action, self.env.step(unboxed(action)))
        if restores and not done:
            problem.restore(problem.save())
        walk.steps.append(Step(kept, reward, None if done else portrait(self.env, self._observed)))
        walk.parts.extend(self._parts())
        if self._views:
            arrays = _arrays(self.env)
            walk.views.append({n: _summary(arrays[n]) for n in self._views if n in arrays})
        return walk.steps[-1]

    def _parts(self) -> list[dict[str, bytes]]:
        return [attribute_digests(self.env)] if self._inspects else []


def allows(state: Portrait | None, action: Action) -> bool:
    return state is not None and (DRAW in state.actions or action in state.actions)


def _as_it_is_now(action: Action) -> Action:
    """Steps may change an action that is an object of the state."""
    return action if is_immutable(action) or lacks_equality(action) else copy.deepcopy(action)


def _arrays(env: Environment) -> dict[str, Any]:
    """By name, also those in a list or dictionary. An adapter looks after its own."""
    found = {}
    for path, value in leaves(
        {} if isinstance(env, Adapter) else attributes(env), {id(env)}
    ).items():
        items: Any = {None: value}.items()
        if isinstance(value, dict | list | tuple):
            items = islice(value.items() if isinstance(value, dict) else enumerate(value), 64)
        for place, part in items:
            if is_array(part):
                found[".".join(path) + ("" if part is value else f"[{place!r}]")] = part
    return found


def attribute_digests(env: Environment) -> dict[str, bytes]:
    """It looks into objects that choose what to pickle, since that may be the fault."""
    digests = {}
    for path, value in leaves(attributes(env), {id(env)}, opens_all=True).items():
        with suppress(Exception):
            digests[".".join(path)] = digest(value, {id(env)}, sorts_sets=True)
    return digests
