"""Restoring an environment that cannot be copied, by playing its episode again."""

import copy
import sys
from collections.abc import Hashable
from contextlib import suppress
from typing import Any, NamedTuple

from wuuct import InvalidEnvironmentError
from wuuct.extend import (
    Imprints,
    digest,
    dump_parts,
    generator_state,
    generators_in,
    global_generators,
    is_data,
    load_parts,
    overwrite,
    reseed_generators,
    set_generator_state,
)
from wuuct_envs.gymnasium.bases import NativeState, reseed_base
from wuuct_envs.gymnasium.watching import Hook
from wuuct_envs.saving import attributes
from wuuct_envs.saving.layers import SCALARS

_STEP, _DRAWN, _RESEED, _ASSIGN = range(4)
"""An action; generators that others have drawn from; a seed; attributes set from outside."""


class _Start(NamedTuple):
    settings: bytes
    """The attributes before `reset`."""
    arguments: dict[str, Any]
    generators: list[Any]
    private_generators: list[Any]
    """After `reset`, which may have seeded them from the system."""


class Journal(Hook):
    """On the innermost environment: all that it takes to play the episode again."""

    attribute = "_wuuct_journal"
    start: _Start | None = None
    observation: Any = None
    has_private_generators = True
    uses_globals = renews_world = False

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.events: list[tuple[int, Any]] = []
        self._base = env
        self._generators_after: list[Any] = []

    def step(self, action: Any) -> Any:
        if (states := self._generator_states()) != self._generators_after:
            self.events.append((_DRAWN, states))
        kept = copy.deepcopy(action)
        answer = self._inner_step(action)
        self.events.append((_STEP, kept))
        self.observation, self._generators_after = answer[0], self._generator_states()
        return answer

    def reset(self, **arguments: Any) -> Any:
        self._renew_world()
        before = copyable(self._base), copy.deepcopy(arguments)
        states = self._generator_states(with_globals=True)
        answer = self._inner_reset(**arguments)
        # Some options may draw from the global generators, though no trial's reset did.
        if not self.uses_globals and states[1:] == self._generator_states(with_globals=True)[1:]:
            del states[1:]
        self.start = _Start(*before, states, list(map(generator_state, self.private_generators())))
        self.events, self.observation = [], answer[0]
        self._generators_after = self._generator_states()
        return answer

    def replay(self, start: _Start, events: list[tuple[int, Any]]) -> None:
        self._renew_world()
        assign(self._base, start.settings)
        self._set_generators(start.generators)
        self.observation = self._inner_reset(**copy.deepcopy(start.arguments))[0]
        for pair in zip(self.private_generators(), start.private_generators, strict=False):
            set_generator_state(*pair)
        for kind, value in events:
            if kind == _STEP:
                action = value if type(value) is int else copy.deepcopy(value)
                self.observation = self._inner_step(action)[0]
            elif kind == _DRAWN:
                self._set_generators(value)
            elif kind == _RESEED:
                reseed_base(self._base, value)
                reseed_generators(self.private_generators(), value + 1)
            else:
                self._assign_plain(value)
        self.start, self.events = start, events
        self._generators_after = self._generator_states()

    def private_generators(self) -> list[Any]:
        if not self.has_private_generators:
            return []
        base = self._base
        found = generators_in(attributes.state_of(base), {id(base)})
        return [each for each in found if each is not base.np_random]

    def _generators(self, with_globals: bool) -> list[Any]:
        return [self._base.np_random, *(global_generators() if with_globals else [])]

    def _generator_states(self, with_globals: bool = False) -> list[Any]:
        return list(map(generator_state, self._generators(with_globals or self.uses_globals)))

    def _set_generators(self, states: list[Any]) -> None:
        for generator, state in zip(self._generators(len(states) > 1), states, strict=False):
            set_generator_state(generator, state)

    def _assign_plain(self, values: dict[str, Any]) -> None:
        own = vars(self._base)
        for name, value in values.items():
            is_same = name in own and not Imprints({(): value}).changed({(): own[name]})
            if not is_same and not overwrite(own.get(name), fresh := copy.deepcopy(value)):
                own[name] = fresh

    def _renew_world(self) -> None:
        """A Box2D world that outlives its episode shapes the next, in its last digits."""
        base = self._base
        if self.renews_world:
            with suppress(AttributeError):
                base._destroy()
            base.world = type(base.world)(gravity=tuple(base.world.gravity))


def has_box2d_world(base: Any) -> bool:
    box2d = sys.modules.get("Box2D")
    return box2d is not None and isinstance(vars(base).get("world"), box2d.b2World)


def _can_be_copied(value: object, base: Any) -> bool:
    with suppress(Exception):
        return type(value) in SCALARS or bool(dump_parts(value, {id(base): 0}))
    return False


def has_native_parts(base: Any) -> bool:
    return not all(_can_be_copied(value, base) for value in attributes.state_of(base).values())


def copyable(base: Any) -> bytes:
    """Those of its attributes that can be pickled."""
    state = {n: v for n, v in attributes.state_of(base).items() if _can_be_copied(v, base)}
    return dump_parts(state, {id(base): 0, id(base.np_random): 1})


def assign(base: Any, settings: bytes) -> None:
    own = vars(base)
    for name, value in load_parts(settings, (base, base.np_random)).items():
        # What has no native part yet must not make `reset` forget to free the one that is there.
        is_empty = value is None or (type(value) in (list, dict) and not value)
        if not is_empty or _can_be_copied(own.get(name), base):
            own[name] = value


class Replay(NativeState):
    """Its cost grows with the length of the episode."""

    def __init__(self, name: str, base: Any) -> None:
        super().__init__(name, base)
        self.journal = Journal.on(base)
        self.is_live = self.needs_seed = False

    def require_known(self) -> None:
        if self.journal.start is None:
            raise InvalidEnvironmentError(
                f"{self._name} can only be saved by replaying its episode, whose start the adapter "
                "has not seen: call wuuct.adapt(env) before env.reset()"
            )
        if self.needs_seed and self.journal.start.arguments.get("seed") is None:
            raise InvalidEnvironmentError(
                f"{self._name} can only be saved by replaying its episode, and reset() does not "
                "repeat one that had no seed: pass a seed, or let it draw only from self.np_random"
            )

    def save(self) -> object:
        journal = self.journal
        events = [*journal.events, (_ASSIGN, self._plain())] if self.is_live else journal.events
        return journal.start, events, digest(journal.observation)

    def load(self, saved: Any) -> None:
        start, events, seen = saved
        if start is None:
            return
        self.journal.replay(start, events)
        if digest(self.journal.observation) != seen:
            raise InvalidEnvironmentError(
                f"replaying the episode of {self._name} led to another state, so more than its "
                "seed and actions shapes it: seed every random generator in reset(seed), and pass "
                "one; or write a wuuct.Environment with its own snapshot()"
            )

    def key(self) -> Hashable:
        """What cannot be seen of the state is told apart by the actions that led to it."""
        actions = [action for kind, action in self.journal.events if kind == _STEP]
        plain = attributes.comparable(self._plain())
        return digest((self.journal.observation, plain, actions))

    def reseeded(self, seed: int) -> None:
        reseed_generators(self.journal.private_generators(), seed + 1)
        self.journal.events.append((_RESEED, seed))

    def _plain(self) -> dict[str, Any]:
        """Built-in data and arrays. Empty lists may be waiting for native parts."""
        state = attributes.state_of(self._base)
        return {
            name: value
            for name, value in state.items()
            if value is not None and not (type(value) is list and not value) and is_data(value)
        }
