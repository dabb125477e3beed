"""What trial episodes show of an adapter that saves attributes."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

from wuuct.extend import Adapter, Chance, Imprints, compare_copies, generators_in, play_at_random
from wuuct_envs.saving.attributes import Place, Tables
from wuuct_envs.saving.layers import Layers


class Layered(Adapter):
    """An adapter that saves the attributes of some layers."""

    _layers: Layers
    _tables: Tables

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
