"""A wrapper for copies whose actions are live objects, or whose generators must stand still."""

import copy
import dataclasses
from collections.abc import Hashable, Iterator, Mapping, Sequence
from enum import Enum
from numbers import Number
from random import Random
from types import FunctionType
from typing import Any

from wuuct.contracts.environment import Action, Environment, Reward, Wrapper
from wuuct.contracts.sampling import Sampled
from wuuct.states.attributes import attributes
from wuuct.states.copying import reachable
from wuuct.states.generators import generator_state, generators_in
from wuuct.states.global_generators import module_of_global
from wuuct.states.transport import SCALARS
from wuuct.tasks.stepping import any_actions, legal_actions
from wuuct.tasks.traits import AssumptionViolated

_MAX_PRISTINE = 100_000


def _mutable_parts(action: Any, depth: int = 3) -> Iterator[Any]:
    if type(action) in SCALARS or isinstance(action, Number | Enum | type | FunctionType | str):
        return
    parts = action
    if not isinstance(action, tuple | frozenset):
        parts = attributes(action).values() if hasattr(action, "__dict__") else ()
        if not (dataclasses.is_dataclass(action) and action.__dataclass_params__.frozen):  # type: ignore[union-attr]
            yield action
    for part in parts if depth else ():
        yield from _mutable_parts(part, depth - 1)


def lacks_equality(action: Action) -> type | None:
    """The class of a part whose copies are not equal to it."""
    kinds = map(type, _mutable_parts(action, 0 if not isinstance(action, tuple) else 1))
    return next((kind for kind in kinds if kind.__eq__ is object.__eq__), None)  # type: ignore[comparison-overlap]


def owns_actions(env: Environment, actions: Sequence[Action]) -> bool:
    """Do the legal `actions` hold objects of the state, and not ones made for the occasion?"""
    if SCALARS.issuperset(map(type, actions)):
        return False
    sample = [*actions[:4], actions[-1]]
    if not (held := {id(part) for action in sample for part in _mutable_parts(action)}):
        return False
    again = (part for action in legal_actions(env) for part in _mutable_parts(action))
    return not held.isdisjoint(map(id, again)) and copy.deepcopy(sample) == sample


def live_objects(env: Environment, actions: Sequence[Action]) -> dict[Any, Any]:
    """For a copy of each, the state's own objects of the kinds that its `actions` hold."""
    held = [part for action in actions for part in _mutable_parts(action) if _has_equality(part)]
    kinds = set(map(type, held))
    own = [part for part in reachable(attributes(env), {id(env)}) if type(part) in kinds] + held
    return dict(zip(copy.deepcopy(own), own, strict=True))


def with_live_objects(action: Action, live: Mapping[Any, Any]) -> Action:
    """A step with a copy of the state's object would change only that copy."""
    parts = filter(_has_equality, _mutable_parts(action))
    return copy.deepcopy(action, {id(part): live[part] for part in parts if part in live})


def _has_equality(part: Any) -> bool:
    try:
        return hash(part) != object.__hash__(part)
    except TypeError:
        return False


class Guard(Wrapper):
    def __init__(
        self, env: Environment, copies_actions: bool, watched: Sequence[Any] | None
    ) -> None:
        """`watched` has the shared generators to watch beside its own; None watches none."""
        self.inner = env
        self._pristine: dict[Action, Action] | None = {} if copies_actions else None
        self._own: Sequence[Action] | None = None
        self._shared = watched
        self._holders: list[str] | None = None
        self._marks: list[tuple[Any, Any]] = []
        if not copies_actions:
            vars(self).update(legal_actions=env.legal_actions, step=env.step)

    def legal_actions(self) -> Sequence[Action] | Sampled:
        """Copies, which the tree can keep whatever later steps do to the originals."""
        pristine = self._pristine
        assert pristine is not None
        if len(pristine) > _MAX_PRISTINE:
            pristine.clear()
        if isinstance(own := any_actions(self.inner), Sampled):
            return own
        self._own = own
        for action in own:
            if action not in pristine:
                twin = copy.deepcopy(action)
                pristine[twin] = twin
        return [pristine[action] for action in own]

    def step(self, action: Action) -> tuple[Reward, bool]:
        own, self._own = self._own or any_actions(self.inner), None
        if isinstance(own, Sampled):
            return self.inner.step(action)
        return self.inner.step(own[own.index(action)] if action in own else copy.deepcopy(action))

    def restore(self, snapshot: Any) -> None:
        self.check()
        self._own = None
        self.inner.restore(snapshot)
        if self._shared is not None:
            self._marks = [
                (each, generator_state(each)) for each in (*self._generators(), *self._shared)
            ]

    def check(self) -> None:
        """Has a step drawn a number since the last `restore`?"""
        marks, self._marks = self._marks, []
        if any(generator_state(generator) != state for generator, state in marks):
            raise AssumptionViolated(traits={"stochastic": True})

    def _generators(self) -> list[Any]:
        parts, owner = attributes(self.inner), {id(self.inner)}
        if self._holders is None:
            self._holders = [name for name in parts if generators_in({name: parts[name]}, owner)]
        found = generators_in({name: parts.get(name) for name in self._holders}, owner)
        return [each for each in found if not module_of_global(each)]  # Other threads move those.

    def reset(self, seed: int | None = None) -> None:
        self._own, self._marks = None, []
        self.inner.reset(seed)

    def snapshot(self) -> object:
        return self.inner.snapshot()

    def reseed(self, seed: int) -> None:
        self.inner.reseed(seed)

    def key(self) -> Hashable:
        return self.inner.key()

    def observe(self) -> Any:
        return self.inner.observe()

    def player(self) -> int:
        return self.inner.player()

    def lives_left(self) -> int:
        return self.inner.lives_left()

    def novelty_features(self) -> bytes | None:
        return self.inner.novelty_features()

    def random_rollout(self, rng: Random, steps: int) -> tuple[Reward, int]:
        self._own = None
        return self.inner.random_rollout(rng, steps)

    def display_name(self) -> str:
        return self.inner.display_name()
