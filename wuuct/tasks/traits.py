"""What a search assumes of its environment, and how a worker says that this was wrong."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from wuuct.errors import InvalidEnvironmentError
from wuuct.states.generators import OfModule
from wuuct.states.imprints import Path

UNCOUNTED = -1
"""As the number of players: over two, but no tuple of rewards has been seen yet."""


class Traits(NamedTuple):
    """What the environment declares, and what this search has found out about it."""

    stochastic: bool = False
    watches_generators: bool = False
    """Chance is not declared, so none of the environment's generators may advance."""
    owns_actions: bool = False
    """Its actions are objects of its state, which `step` may change."""
    runs_a_loop: bool = False
    """Its methods call `asyncio.run`, and so cannot run on the planner's loop."""
    draws_from: frozenset[str] = frozenset()
    """The modules from whose global generators it or the policy has drawn."""
    libraries: tuple[OfModule, ...] = ()
    """Their own generators. A worker may not have imported them yet."""
    seeks_chance: bool = False
    """Chance is not declared, so draws from those must have no effect."""
    traces_draws: bool = False
    """One of those has moved during a task, so each step is watched."""
    draws_idly: bool = False
    """Its steps draw from them, and no effect has been found."""
    copies_deeply: bool = False
    """Pickle loses part of its state."""
    awaits: bool = False
    samples: bool = False
    """Some state's actions are `Sampled`."""
    players: int = 0
    """The length of its tuples of rewards; 0 if it gives none."""
    has_opponent: bool = False
    """A player other than 0 has been seen to move."""
    leaves_box: bool = False
    """After a `Box` came a state whose actions are no `Box` of that shape."""

    def knowing(self, found: Mapping[str, Any]) -> "Traits":
        """With what a search has found. There is then no chance left to watch for."""
        traits = self._replace(**found)
        return (
            traits._replace(watches_generators=False, seeks_chance=False)
            if traits.stochastic
            else traits
        )


class AssumptionViolated(InvalidEnvironmentError):
    """A worker found undeclared chance, players or state. The search starts again, knowing that.

    Its text is for callers that cannot, such as training.
    """

    def __init__(
        self,
        text: str = "",
        traits: dict[str, Any] | None = None,
        rules: frozenset[Path] = frozenset(),
        caches: frozenset[Path] = frozenset(),
        tables: frozenset[Path] = frozenset(),
    ) -> None:
        super().__init__(text)
        self.traits = traits or {}
        self.rules = rules
        """Not set by `restore`, and not changed by steps."""
        self.caches = caches
        """Not set by `restore`, but changed by steps, as caches and counts of calls are."""
        self.tables = tables
        """Those caches that steps change in place, and that may hold part of the level too."""


def undeclared_chance(name: str) -> Exception:
    """For a step that drew a random number to raise. The search starts again, with chance."""
    return AssumptionViolated(f"{name} drew a random number", {"stochastic": True})
