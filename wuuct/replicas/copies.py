"""A worker's copies of the environment, and the simulator that fits a spec."""

import os
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass, field
from random import Random
from typing import Any, TypeAlias

from wuuct.contracts.environment import Environment
from wuuct.replicas.chance import DrawTracer
from wuuct.replicas.guarding import Guard
from wuuct.replicas.model import Model, copied
from wuuct.replicas.specs import (
    PAYLOADS_KEPT,
    CopySpec,
    Expectation,
    Payload,
    generators_around,
    left_out,
    surroundings_of,
)
from wuuct.states.attributes import overwrite
from wuuct.states.draws import globals_spared
from wuuct.states.generators import borrowed
from wuuct.states.global_generators import global_generator
from wuuct.states.imprints import Imprint, Imprints, Path, leaves
from wuuct.states.surroundings import Surroundings
from wuuct.states.transport import Blob, Frozen, thaw
from wuuct.tasks.messages import Failure, Request, Stop
from wuuct.tasks.problem import Problem
from wuuct.tasks.runner import answer
from wuuct.tasks.simulator import Simulator
from wuuct.tasks.stepping import any_actions, any_answer, random_action
from wuuct.tasks.traits import AssumptionViolated, Traits

ModuleData: TypeAlias = dict[str, tuple[dict[Path, Imprint], Frozen]]

_MAX_OTHER_COPIES = 4
_STEPS_TO_FIND_CACHES = 8
_MARK_OF_THIS_RUN = os.urandom(8)


@dataclass
class _Copy:
    env: Environment
    surroundings: Surroundings
    simulators: dict[Traits, Simulator] = field(default_factory=dict)
    data: int | None = None
    """The payload of module data that was last given to its code."""
    edition: int | None = None
    """It stays the same while that data only grows."""


class Copies:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._own = _Copy(model.env, surroundings_of(model.env))
        self._others: OrderedDict[int, _Copy] = OrderedDict()
        self._payloads: OrderedDict[int, Any] = OrderedDict()
        self._policy_generators = Surroundings([type(model.policy)]).generators()
        self._data: int | None = None

    def receive(self, spec: CopySpec) -> bool:
        """Keep the spec's payloads. False if one is missing."""
        for number, content in spec.payloads():
            if content is not None:
                self._payloads[number] = content
            elif number not in self._payloads:
                return False
            self._payloads.move_to_end(number)
        while len(self._payloads) > PAYLOADS_KEPT:
            self._payloads.popitem(last=False)
        return True

    def answer(self, spec: CopySpec, requests: list[Request], stop: Stop) -> list[Any]:
        """For each request, its result, a `Failure`, or None if `stop` cut it short."""
        try:
            simulator = self.simulator(spec)
        except (Exception, SystemExit) as error:
            name = self._model.env.display_name()
            return [Failure.of(error, f"a worker could not load {name}")] * len(requests)
        reproducible = self._model.config.reproducible
        return [None if stop() else answer(simulator, r, stop, reproducible) for r in requests]

    def simulator(self, spec: CopySpec) -> Simulator:
        """The spec must have been received."""
        copy = self._own if spec.env is None else self._other(spec.env)
        if spec.data is not None and (self._data, copy.data) != (spec.data.number,) * 2:
            origin, edition, data = self._payloads[spec.data.number]
            if origin != this_process():  # A thread of the planner's has the data itself.
                _take_over(copy.surroundings, data)
                if edition != copy.edition:
                    _clear_caches(copy.surroundings)
                copy.edition = edition
            self._data = copy.data = spec.data.number
            copy.simulators.clear()  # The data may hold generators.
        if (simulator := copy.simulators.get(spec.traits)) is None:
            simulator = copy.simulators[spec.traits] = self._new_simulator(copy, spec.traits)
        if spec.expectation is not None:
            with globals_spared(), borrowed(simulator.problem.generators):
                _require(copy.env, spec.expectation)
        return simulator

    def close(self) -> None:
        for copy in (*self._others.values(), self._own):
            copy.env.close()

    def _other(self, payload: Payload) -> _Copy:
        if payload.number not in self._others:
            if len(self._others) == _MAX_OTHER_COPIES:
                self._others.popitem(last=False)[1].env.close()
            content = self._payloads[payload.number]
            with borrowed(self._own.surroundings.generators()):
                is_frozen = isinstance(content, bytes | Blob)
                env = thaw(content) if is_frozen else copied(*content)
            self._others[payload.number] = _Copy(env, around := surroundings_of(env))
            if is_frozen:
                _clear_caches(around)
        self._others.move_to_end(payload.number)
        return self._others[payload.number]

    def _new_simulator(self, copy: _Copy, traits: Traits) -> Simulator:
        env, around = copy.env, generators_around(copy.env, copy.surroundings)
        around += [each for each in traits.libraries if each not in around]
        # A policy's draws would look like chance.
        watched = [each for each in around if each not in self._policy_generators]
        shared = around + [each for each in self._policy_generators if each not in around]
        shared += map(global_generator, sorted(traits.draws_from))
        if traits.traces_draws and traits.seeks_chance:
            env = DrawTracer(env, traits, watched if traits.watches_generators else None)
        elif traits.owns_actions or traits.watches_generators:
            env = Guard(env, traits.owns_actions, watched if traits.watches_generators else None)
        return self._model.make_simulator(Problem(env, traits, shared), self._model.policy)


def this_process() -> tuple[int, bytes]:
    return os.getpid(), _MARK_OF_THIS_RUN


def local_copies(model: Model) -> Copies:
    """For the planner's own process. They never touch the caller's environment."""
    with borrowed(surroundings_of(model.env).generators()):
        return Copies(model._replace(env=copied(model.env)))


def _take_over(surroundings: Surroundings, data: ModuleData) -> None:
    """Only what differs is replaced: a constant may be compared by identity."""
    for place, (imprints, frozen) in data.items():
        name = place.rpartition(":")[2]
        for holder in surroundings.holders(place):
            names = holder if isinstance(holder, dict) else vars(holder)
            found = leaves({place: names[name]}, ()) if name in names else {}
            if found.keys() == imprints.keys() and all(imprints[p].fits(found[p]) for p in found):
                continue
            try:
                value = thaw(frozen)
            except Exception:
                if name not in names:
                    raise
                continue  # As with what cannot be pickled, the worker's import has made its own.
            # In place where it can be, since other modules may have imported the value.
            if not overwrite(names.get(name), value):
                names.update({name: value}) if names is holder else setattr(holder, name, value)


def _clear_caches(surroundings: Surroundings) -> None:
    """The user may have cleared theirs, which no comparison shows."""
    for function in surroundings.caches:
        function.cache_clear()


def _look(env: Environment, snapshot: Frozen) -> dict[Path, Any]:
    """With the same calls as the planner has made, which may fill caches."""
    env.restore(thaw(snapshot))
    any_actions(env)
    return left_out(env)


def _require(env: Environment, expectation: Expectation) -> None:
    snapshot, imprints = expectation
    try:
        found = _look(env, snapshot)
    except Exception:
        raise AssumptionViolated(rules=frozenset(imprints)) from None  # It needs the other rules.
    wrong = {
        path
        for path, imprint in imprints.items()
        if (path in found) != bool(imprint)
        or (imprint and not imprint.fits(found[path], {id(env)}))
    }
    if wrong:
        caches = frozenset(_changed_by_steps(env, snapshot, found))
        now = left_out(env)
        tables = frozenset(path for path in caches & found.keys() if now.get(path) is found[path])
        raise AssumptionViolated(rules=frozenset(wrong - caches), caches=caches, tables=tables)


def _changed_by_steps(env: Environment, snapshot: Frozen, found: dict[Path, Any]) -> set[Path]:
    """Twice over: a level that changed once, as at an episode's end, is no cache."""
    rng, changes = Random(0), []
    with suppress(Exception):
        for _ in range(2):
            before = Imprints(found, {id(env)})
            for _ in range(_STEPS_TO_FIND_CACHES):
                if not (legal := any_actions(env)):
                    break
                if any_answer(env, action := random_action(legal, rng), env.step(action))[1]:
                    break
            changes.append(before.changed(found := _look(env, snapshot), {id(env)}))
        return changes[0] & changes[1]
    return set()
