"""Keeping the workers' problem the same as the live environment's, from search to search.

A snapshot need not hold the level, the wrappers or the data of a module. All that it may leave out
is compared with what the workers' copy was made from. A difference is first presumed to be state,
which each worker confirms after `restore`. Where it is not, the workers get a new copy.
"""

import itertools
import logging
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

from wuuct.contracts.adapter import declared
from wuuct.contracts.environment import Action, AsyncEnvironment, Environment, overrides
from wuuct.contracts.sampling import DRAW
from wuuct.errors import ConfigError
from wuuct.states.attributes import attributes
from wuuct.states.generators import borrowed, generators_in, is_generator
from wuuct.states.imprints import Imprint, Imprints, Path, leaves
from wuuct.states.surroundings import Surroundings
from wuuct.states.transport import Frozen, freeze
from wuuct.tasks.briefs import (
    UNCOUNTED,
    Brief,
    Expectation,
    Parcel,
    Surprise,
    Traits,
    left_out,
    surroundings_of,
)
from wuuct.tasks.copies import ModuleData, this_process
from wuuct.tasks.guarding import owns_actions
from wuuct.tasks.model import copied, packed
from wuuct.tasks.stepping import checked_player

logger = logging.getLogger("wuuct")

_MAX_EDITIONS = 8
_SMALL_SECONDS = 0.002
_SEARCHES_TO_TRUST_STATE = 3


@dataclass(eq=False)
class _Edition:
    """One copy of the environment, as the workers have it or can get it."""

    imprints: Imprints
    parcel: Parcel | None
    surroundings: Surroundings


class Reading(NamedTuple):
    """Of the live environment, for one search."""

    brief: Brief
    lineage: tuple[object, ...]
    """Equal for searches whose trees describe the same problem."""
    spare: _Edition | None = None
    """In case the expectation fails, by when the caller may have moved on."""


def _kind(brief: Brief) -> object:
    return brief.traits.stochastic, brief.traits.samples, brief.traits.players


class Briefing:
    def __init__(self, env: Environment, watches: bool) -> None:
        """Reads the environment that the workers are about to copy."""
        self._is_inline = False
        self._watches = watches and not declared(env).watches_own_generators
        self._numbers = itertools.count()
        self._found: dict[str, Any] = {}
        self._rules: set[Path] = set()
        self._scratch: set[Path] = set()
        self._presumed: dict[Path, int] = {}
        began = perf_counter()
        first = _Edition(Imprints(left_out(env), {id(env)}), None, surroundings_of(env))
        self._is_small = perf_counter() - began < _SMALL_SECONDS
        self._editions = deque([first], _MAX_EDITIONS)
        self._data, self._data_parcel = Imprints({}), Parcel(next(self._numbers), None)
        self._data_lineage = object()
        self._frozen_data: ModuleData = {}
        self._generators: bool | None = None
        self.surroundings = first.surroundings

    def settle(self, env: Environment, is_inline: bool) -> None:
        """The workers have their copies. The caller may have moved on while those were made."""
        self._is_inline = is_inline
        if self._editions[0].imprints.changed(left_out(env), {id(env)}):
            self.distrust_first_copy()
        self._module_data(env)

    def distrust_first_copy(self) -> None:
        """It is no longer what was read."""
        if self._editions and self._editions[0].imprints.by_path:
            self._editions.clear()

    @property
    def runs_a_loop(self) -> bool:
        return self.surroundings.runs_a_loop or "runs_a_loop" in self._found

    def read(self, env: Environment, snapshot: Frozen | None, actions: Sequence[Action]) -> Reading:
        values, owner = left_out(env), {id(env)}
        for edition in reversed(self._editions):
            changed = edition.imprints.changed(values, owner) - self._scratch
            if changed.isdisjoint(self._rules):
                self._editions.remove(edition)
                break
        else:
            edition, changed = self._new_edition(env, values), set()
        self._editions.append(edition)
        if edition.surroundings.is_outdated:
            edition.surroundings = surroundings_of(env)
        self.surroundings = edition.surroundings
        self._note_actions(env, actions)
        brief = Brief(self._traits(env), edition.parcel, self._module_data(env))
        if not changed or snapshot is None:
            return Reading(brief, (edition, self._data_lineage, _kind(brief)))
        wanted = {p: Imprint.of(values[p], owner) if p in values else None for p in changed}
        spare = self._new_edition(env, values) if self._is_in_doubt(changed) else None
        brief = brief._replace(expectation=Expectation(snapshot, wanted))
        return Reading(brief, (edition, self._data_lineage, _kind(brief)), spare)

    def correct(self, reading: Reading, surprise: Surprise, env: Environment) -> Reading:
        """The reading to search by instead."""
        if "stochastic" in surprise.traits.keys() - self._found.keys():
            logger.warning(
                "%s draws random numbers in step(), so it is searched as stochastic: "
                "set stochastic = True",
                env.display_name(),
            )
        self._found.update(surprise.traits)
        self._scratch |= surprise.scratch
        self._rules |= surprise.rules
        brief = reading.brief._replace(traits=self._traits(env))
        if not surprise.rules:
            if brief.expectation is not None:
                snapshot, wanted = brief.expectation
                wanted = {path: wanted[path] for path in wanted.keys() - self._scratch}
                brief = brief._replace(expectation=Expectation(snapshot, wanted))
            return Reading(brief, (*reading.lineage[:2], _kind(brief)), reading.spare)
        assert brief.expectation is not None
        edition = reading.spare or self._late_edition(env, brief.expectation, surprise)
        self._editions.append(edition)
        lineage = edition, self._data_lineage, _kind(brief)
        return Reading(brief._replace(env=edition.parcel, expectation=None), lineage)

    def _is_in_doubt(self, changed: set[Path]) -> bool:
        """Until a few searches have confirmed these as state, a small copy is made in time."""
        for path in changed:
            self._presumed[path] = self._presumed.get(path, 0) + 1
        return (
            self._is_small
            and min(map(self._presumed.__getitem__, changed)) <= _SEARCHES_TO_TRUST_STATE
        )

    def _late_edition(
        self, env: Environment, expectation: Expectation, surprise: Surprise
    ) -> _Edition:
        values = left_out(env)
        for path in surprise.rules:
            imprint = expectation.imprints[path]
            if imprint and not (path in values and imprint.fits(values[path], {id(env)})):
                raise ConfigError(
                    f"{'.'.join(path)} of {env.display_name()} changed while a search of it was "
                    "starting: give each search an environment of its own"
                )
        return self._new_edition(env, values)

    def _new_edition(self, env: Environment, values: dict[Path, Any]) -> _Edition:
        with borrowed(self.surroundings.generators()):
            content = copied(env) if self._is_inline else packed(env)
        parcel = Parcel(next(self._numbers), content)
        return _Edition(Imprints(values, {id(env)}), parcel, surroundings_of(env))

    def _traits(self, env: Environment) -> Traits:
        stochastic = bool(env.stochastic) or "stochastic" in self._found
        watches = self._watches and not stochastic and self._has_generators(env)
        owns, shares = "owns_actions" in self._found, declared(env).uses_global_generators
        players = declared(env).rewards_per_step or self._found.get("players", 0)
        awaits, samples = isinstance(env, AsyncEnvironment), "samples" in self._found
        return Traits(stochastic, watches, owns, self.runs_a_loop, shares, awaits, samples, players)

    def _note_actions(self, env: Environment, actions: Sequence[Action]) -> None:
        if not actions:
            return
        if actions[0] is DRAW:
            self._found["samples"] = True
        elif "owns_actions" not in self._found and owns_actions(env, actions):
            self._found["owns_actions"] = True
        if checked_player(env) > 1:
            self._found.setdefault("players", UNCOUNTED)

    def _has_generators(self, env: Environment) -> bool:
        """Looking deep is slow, so that is done only once."""
        parts = attributes(env)
        if self._generators is None:
            self._generators = bool(
                generators_in(parts, {id(env)}) or self.surroundings.generators()
            )
        return self._generators or any(map(is_generator, parts.values()))

    def _module_data(self, env: Environment) -> Parcel | None:
        data = self.surroundings.data()
        if not (data or self._data.by_path):
            return None
        values = leaves(data, {id(env)})
        if changed := self._data.changed(values, {id(env)}):
            if not all(map(self._only_grew, changed, map(values.get, changed))):
                self._data_lineage = object()
            self._data = Imprints(values, {id(env)})
            if not self._is_inline:
                self._freeze(data, {path[0] for path in changed})
        return self._data_parcel if self._frozen_data else None

    def _only_grew(self, path: Path, value: Any) -> bool:
        """As a cache does. What the last search found then still holds."""
        old = self._data.by_path.get(path)
        is_table = old is not None and type(old.kept) is type(value) is dict
        with suppress(ValueError):
            return is_table and old is not None and old.kept.items() <= value.items()
        return False

    def _freeze(self, data: dict[str, Any], places: set[str]) -> None:
        frozen = {p: each for p, each in self._frozen_data.items() if p not in places}
        for place in places & data.keys():
            imprints = {path: each for path, each in self._data.by_path.items() if path[0] == place}
            with suppress(Exception):  # A lock or a connection, which a worker makes for itself.
                frozen[place] = imprints, freeze(data[place])
        self._frozen_data = frozen
        self._data_parcel = Parcel(next(self._numbers), (this_process(), frozen))


class SharingBriefing(Briefing):
    """For an async environment. Each search's copies share the rest with the live one."""

    def __init__(self) -> None:
        self._watches, self._found, self._scratch, self._rules = False, {}, set(), set()

    @property
    def runs_a_loop(self) -> bool:
        return False

    def settle(self, env: Environment, is_inline: bool) -> None:
        """There is no copy to outdate."""

    def read(self, env: Environment, snapshot: Frozen | None, actions: Sequence[Action]) -> Reading:
        self._note_actions(env, actions)
        brief = Brief(self._traits(env), Parcel(0, env))
        return Reading(brief, (self, env if overrides(env, "snapshot") else None, _kind(brief)))
