"""An adapter that saves attributes, and what trial episodes show of it."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

from wuuct import InvalidEnvironmentError
from wuuct.extend import (
    Adapter,
    Chance,
    Imprints,
    compare_copies,
    freeze,
    generator_state,
    generators_in,
    play_at_random,
    thaw,
    undeclared_chance,
)
from wuuct_envs.saving.attributes import Place, Tables
from wuuct_envs.saving.layers import Layers


class Layered(Adapter):
    """An adapter that saves the attributes of some layers."""

    name_is_kind = watches_own_generators = True
    _layers: Layers
    _tables: Tables
    _traits: Any
    _is_copy: bool
    _form: object = None
    """What else two adapters must share, for one's snapshot to fit the other."""
    _marks: Sequence[tuple[Any, Any]] = ()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Through pickle, or the copies would share their spaces and constructor's arguments."""
        twin: Self = thaw(freeze(self))
        return twin

    def __setstate__(self, snapshot: object) -> None:
        self.restore(snapshot)

    def _identity(self) -> tuple[object, ...]:
        return self.display_name(), self._form, len(self._layers.kept), self._tables.version

    def _stamp(self) -> tuple[object, ...]:
        """For a snapshot."""
        if not self._is_copy:
            self._follow_live()
            if self.stochastic != self._traits.stochastic:  # Copies are made by the traits.
                changes = {"stochastic": self.stochastic, "must_not_draw": False}
                self._traits = replace(self._traits, **changes)
        return self._identity()

    def _follow_live(self) -> None:
        """Notice what the user has changed since the trial episodes."""
        self._tables.refresh()

    def _require_fit(self, identity: tuple[object, ...]) -> None:
        """Before a restore. What trial episodes showed may not hold in rarer states."""
        if identity != self._identity():
            raise InvalidEnvironmentError(
                f"this state of {identity[0]} does not fit this {self.display_name()}: its "
                "id, wrappers or tables differ"
            )
        if self._is_copy:
            self._tables.audit(self.display_name())
            marks, self._marks = self._marks, ()
            if any(generator_state(generator) != state for generator, state in marks):
                raise self._undeclared_chance()

    def _watch_generators(self) -> None:
        """After a restore, until the next."""
        self._marks = [(each, generator_state(each)) for each in self._generators()]

    def _undeclared_chance(self) -> Exception:
        return undeclared_chance(self.display_name())

    def _level(self) -> dict[str, Any]:
        parts: dict[str, Any] = {f"layer {n}": type(v) for n, v in enumerate(self._layers.kept)}
        return parts | {".".join(place): value for place, value in self._tables.values().items()}

    @abstractmethod
    def _costly_attributes(self) -> dict[Place, Any]: ...

    @abstractmethod
    def _generators(self) -> list[Any]:
        """All of its own."""


def constant_tables(env: Layered) -> frozenset[Place]:
    owners = env._layers.places
    # A function that holds a generator changes with it, though no comparison shows that.
    first = {p: v for p, v in env._costly_attributes().items() if not generators_in({p: v}, owners)}
    constant, imprints = set(first), Imprints(first, owners)
    for seed in range(3):
        if constant:
            play_at_random(env, seed)
            constant -= imprints.changed(env._costly_attributes(), owners)
    return frozenset(constant)


def chance_in(first: Layered, second: Layered, live: Callable[[], Layered]) -> Chance:
    """Raises unless the second copy replays what the first did, and what the live one does."""
    second._tables.version = first._tables.version

    def forked() -> Layered:
        (env := live())._tables.version = first._tables.version
        return env

    return compare_copies(first, second, first._generators, forked)
