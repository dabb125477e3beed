"""Keeping the workers' problem the same as the live environment's, from search to search.

A snapshot need not hold the level, the wrappers or the data of a module. All that it may leave out
is compared with what the workers' copy was made from. A difference is first presumed to be state,
which each worker confirms after `restore`. Where it is not, the workers get a new copy.
"""

import itertools
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

from wuuct.contracts.adapter import Adapter, declared
from wuuct.contracts.environment import Action, AsyncEnvironment, Environment, overrides
from wuuct.contracts.sampling import are_drawn
from wuuct.errors import ConfigError
from wuuct.replicas.copies import ModuleData, this_process
from wuuct.replicas.guarding import owns_actions
from wuuct.replicas.model import copied, packed
from wuuct.replicas.specs import CopySpec, Expectation, Payload, left_out, surroundings_of
from wuuct.states.attributes import attributes
from wuuct.states.generators import borrowed, generators_in, is_generator
from wuuct.states.global_generators import modules_with_generators
from wuuct.states.imprints import Imprint, Imprints, Path, leaves
from wuuct.states.surroundings import Surroundings
from wuuct.states.transport import Frozen, freeze
from wuuct.tasks.stepping import checked_player
from wuuct.tasks.traits import UNCOUNTED, AssumptionViolated, Traits

_LASTING = ("runs_a_loop", "draws_from", "traces_draws", "draws_idly")
"""Traits that change how a search is run, and not what it finds."""
_CONTAINERS = dict, list, set, deque
_MAX_VERSIONS = 8
_SMALL_SECONDS = 0.002
_SEARCHES_TO_TRUST_STATE = 3


@dataclass(eq=False)
class _Version:
    """One copy of the environment, as the workers have it or can get it."""

    imprints: Imprints
    payload: Payload | None
    surroundings: Surroundings
    sizes: dict[Path, tuple[int, int]]
    """The id and length that each container had, during one episode."""

    def has_grown(self, path: Path, value: Any) -> bool:
        """As a cache or a log does."""
        before, now = self.sizes.get(path), _sizes({path: value}).get(path)
        return bool(before and now and before[0] == now[0] and before[1] < now[1])


def _sizes(values: dict[Path, Any]) -> dict[Path, tuple[int, int]]:
    return {p: (id(v), len(v)) for p, v in values.items() if isinstance(v, _CONTAINERS)}


class Inspection(NamedTuple):
    """Of the live environment, for one search."""

    spec: CopySpec
    problem_id: tuple[object, ...]
    """Equal for searches whose trees describe the same problem."""
    spare: _Version | None = None
    """In case the expectation fails, by when the caller may have moved on."""
    grown: frozenset[Path] = frozenset()
    """Of the paths that have changed."""


class CopyTracker:
    has_seen_tuples = False
    """Of rewards, so a third player without one is no mistake in the players' numbers."""
    copies_deeply = _is_inline = False
    """Snapshots are deep copies, and not pickles."""
    renews = False
    """An old copy has been wrong where a new one was right, so each episode gets a new one."""

    def __init__(self, env: Environment, watches: bool, deeply: bool = False) -> None:
        """Reads the environment that the workers are about to copy."""
        self._watches, self.copies_deeply = watches, deeply
        self._copies_env_deeply = deeply
        self._numbers = itertools.count()
        self.known: dict[str, Any] = {}
        """Traits of the class. Those that a level can change are found anew by each search."""
        self._rules: set[Path] = set()
        self._caches: set[Path] = set()
        self._tables: set[Path] = set()
        self._presumed: dict[Path, int] = {}
        began, values = perf_counter(), left_out(env)
        first = _Version(Imprints(values, {id(env)}), None, surroundings_of(env), {})
        self._is_small = perf_counter() - began < _SMALL_SECONDS
        self._versions = deque([first], _MAX_VERSIONS)
        self._data, self._data_payload = Imprints({}), Payload(next(self._numbers), None)
        self._data_id = next(self._numbers)
        self._frozen_data: ModuleData = {}
        self._generators: bool | None = None
        self.surroundings = first.surroundings

    def settle(self, env: Environment, is_inline: bool) -> None:
        """The workers have their copies. The caller may have moved on while those were made."""
        self._is_inline = is_inline
        if self.copies_deeply or self._versions[0].imprints.changed(left_out(env), {id(env)}):
            self.distrust_first_copy()
        self._module_data(env)

    def distrust_first_copy(self) -> None:
        """It is no longer what was read."""
        if self._versions and self._versions[0].imprints.by_path:
            self._versions.clear()

    def renew(self) -> None:
        """The next search gets a new copy. Inline, that is a deep copy from now on."""
        self._versions.clear()
        self._copies_env_deeply = True

    def begin_episode(self) -> None:
        """For a search that resumes none, and so may be of another level."""
        for version in self._versions:
            version.sizes = {}
        if self.renews:
            self.renew()
        elif self.surroundings.remembers_instances():
            self._versions.clear()

    def do_without_comparison(self, env: Environment) -> None:
        """Nothing would show what pickle has lost of a level, and a deep copy loses less."""
        is_plain = not isinstance(env, Adapter)
        if self._is_inline and is_plain and not self._copies_env_deeply and left_out(env):
            self.renew()

    @property
    def problem_id(self) -> tuple[object, ...]:
        """Of the last environment that was read."""
        return self._versions[-1] if self._versions else None, self._data_id

    @property
    def runs_a_loop(self) -> bool:
        return self.surroundings.runs_a_loop or "runs_a_loop" in self.known

    def read(
        self, env: Environment, snapshot: Frozen | None, actions: Sequence[Action]
    ) -> Inspection:
        values, owner = left_out(env), {id(env)}
        for version in reversed(self._versions):
            changed = version.imprints.changed(values, owner)
            grown = frozenset(p for p in changed if version.has_grown(p, values.get(p)))
            if not ((changed - grown) & self._tables or (changed - self._caches) & self._rules):
                self._versions.remove(version)
                break
        else:
            version, changed = self._new_version(env, values), set()
        version.sizes = _sizes({p: values[p] for p in values.keys() - changed}) | version.sizes
        changed -= self._caches
        self._versions.append(version)
        if version.surroundings.is_outdated:
            version.surroundings = surroundings_of(env)
        self.surroundings = version.surroundings
        spec = CopySpec(self._traits(env, actions), version.payload, self._module_data(env))
        if not changed or snapshot is None:
            return Inspection(spec, (version, self._data_id))
        wanted = {p: Imprint.of(values[p], owner) if p in values else None for p in changed}
        spare = self._new_version(env, values) if self._is_unconfirmed(changed) else None
        spec = spec._replace(expectation=Expectation(snapshot, wanted))
        return Inspection(spec, (version, self._data_id), spare, grown)

    def correct(
        self, inspection: Inspection, violation: AssumptionViolated, env: Environment
    ) -> Inspection:
        """The inspection to search by instead."""
        self.known |= {name: value for name, value in violation.traits.items() if name in _LASTING}
        self._caches |= violation.caches
        self._rules |= violation.rules
        if not isinstance(env, Adapter):  # Its snapshot leaves out only what it has chosen to.
            self._tables |= violation.tables
        spec = inspection.spec
        changed = spec.expectation.imprints.keys() - inspection.grown if spec.expectation else set()
        if not (violation.rules or changed & violation.tables & self._tables):
            if spec.expectation is not None:
                snapshot, wanted = spec.expectation
                wanted = {path: wanted[path] for path in wanted.keys() - self._caches}
                spec = spec._replace(expectation=Expectation(snapshot, wanted))
            return inspection._replace(spec=spec)
        assert spec.expectation is not None
        version = inspection.spare or self._late_version(env, spec.expectation, violation)
        self._versions.append(version)
        problem_id = version, self._data_id
        return Inspection(spec._replace(env=version.payload, expectation=None), problem_id)

    def allow_for_a_step(self, env: Environment, problem_id: tuple[object, ...]) -> None:
        """Only a step has changed `env` since that reading, so its tables hold the same level."""
        if self._tables and isinstance(version := problem_id[0], _Version):
            values = left_out(env)
            for path in self._tables & values.keys():
                if not version.has_grown(path, values[path]):  # That is allowed for, at no cost.
                    version.imprints.by_path[path] = Imprint.of(values[path], {id(env)})

    def _is_unconfirmed(self, changed: set[Path]) -> bool:
        """Until a few searches have confirmed these as state, a small copy is made in time."""
        for path in changed:
            self._presumed[path] = self._presumed.get(path, 0) + 1
        return (
            self._is_small
            and min(map(self._presumed.__getitem__, changed)) <= _SEARCHES_TO_TRUST_STATE
        )

    def _late_version(
        self, env: Environment, expectation: Expectation, violation: AssumptionViolated
    ) -> _Version:
        values = left_out(env)
        for path in violation.rules:
            imprint = expectation.imprints[path]
            if imprint and not (path in values and imprint.fits(values[path], {id(env)})):
                raise ConfigError(
                    f"{'.'.join(path)} of {env.display_name()} changed while a search of it was "
                    "starting: give each search an environment of its own"
                )
        return self._new_version(env, values)

    def _new_version(self, env: Environment, values: dict[Path, Any]) -> _Version:
        with borrowed(self.surroundings.generators()):
            deeply = self._copies_env_deeply
            content = (copied(env, deeply), deeply) if self._is_inline else packed(env)
        payload = Payload(next(self._numbers), content)
        return _Version(Imprints(values, {id(env)}), payload, surroundings_of(env), _sizes(values))

    def _traits(self, env: Environment, actions: Sequence[Action]) -> Traits:
        samples = are_drawn(actions)
        is_open = actions and not samples and "owns_actions" not in self.known
        if is_open and owns_actions(env, actions):
            self.known["owns_actions"] = True
        mover = checked_player(env) if actions else 0
        says, seeks_chance = declared(env), self._watches and not env.stochastic
        is_watched = seeks_chance and not says.watches_own_generators
        return Traits(
            stochastic=bool(env.stochastic),
            watches_generators=is_watched and self._has_generators(env),
            runs_a_loop=self.runs_a_loop,
            draws_from=frozenset(modules_with_generators() if says.uses_global_generators else ()),
            libraries=()
            if isinstance(env, AsyncEnvironment)
            else tuple(self.surroundings.of_libraries),
            seeks_chance=seeks_chance,
            traces_draws=is_watched and says.uses_global_generators,
            copies_deeply=self.copies_deeply,
            awaits=isinstance(env, AsyncEnvironment),
            samples=samples,
            players=says.rewards_per_step or (UNCOUNTED if mover > 1 else 0),
            has_opponent=mover > 0,
        )._replace(**self.known)

    def _has_generators(self, env: Environment) -> bool:
        """Looking deep is slow, so that is done only once."""
        parts = attributes(env)
        if self._generators is None:
            self._generators = bool(
                generators_in(parts, {id(env)}) or self.surroundings.generators()
            )
        return self._generators or any(map(is_generator, parts.values()))

    def _module_data(self, env: Environment) -> Payload | None:
        data = self.surroundings.data()
        if not (data or self._data.by_path):
            return None
        values = leaves(data, {id(env)})
        if changed := self._data.changed(values, {id(env)}):
            if not all(map(self._only_grew, changed, map(values.get, changed))):
                self._data_id = next(self._numbers)
            self._data = Imprints(values, {id(env)})
            if not self._is_inline:
                self._freeze(data, {path[0] for path in changed})
        return self._data_payload if self._frozen_data else None

    def _only_grew(self, path: Path, value: Any) -> bool:
        """As a cache does. What the last search found then still holds."""
        old = self._data.by_path.get(path)
        if old is None or not type(old.kept) is type(value) is dict:
            return False
        return old.fits(dict(itertools.islice(value.items(), len(old.kept))))

    def _freeze(self, data: dict[str, Any], places: set[str]) -> None:
        frozen = {p: each for p, each in self._frozen_data.items() if p not in places}
        for place in places & data.keys():
            imprints = {path: each for path, each in self._data.by_path.items() if path[0] == place}
            with suppress(Exception):  # A lock or a connection, which a worker makes for itself.
                frozen[place] = imprints, freeze(data[place])
        self._frozen_data = frozen
        self._data_payload = Payload(next(self._numbers), (this_process(), self._data_id, frozen))


class SharingTracker(CopyTracker):
    """For an async environment. Each search's copies share the rest with the live one."""

    def __init__(self) -> None:
        self._watches, self.known = False, {}
        self._caches, self._rules, self._tables = set(), set(), set()

    @property
    def runs_a_loop(self) -> bool:
        return False

    def settle(self, env: Environment, is_inline: bool) -> None:
        """There is no copy to outdate."""

    def begin_episode(self) -> None:
        """Each simulation has a new twin."""

    def read(
        self, env: Environment, snapshot: Frozen | None, actions: Sequence[Action]
    ) -> Inspection:
        spec = CopySpec(self._traits(env, actions), Payload(0, env))
        return Inspection(spec, (self, env if overrides(env, "snapshot") else None))
