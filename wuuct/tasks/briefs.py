"""What a worker must know, beside a snapshot, to simulate the problem of one search."""

from typing import Any, NamedTuple

from wuuct.contracts.adapter import left_out_of_snapshots
from wuuct.contracts.environment import Environment
from wuuct.errors import InvalidEnvironmentError
from wuuct.states.imprints import Imprint, Path, leaves
from wuuct.states.surroundings import Surroundings
from wuuct.states.transport import Frozen

PARCELS_KEPT = 16
"""By each worker, the last used. The planner keeps count, and does not send those again."""
UNCOUNTED = -1
"""As the number of players: over two, but no tuple of rewards has been seen yet."""


class Traits(NamedTuple):
    """What the planner has found out that the environment does not declare."""

    stochastic: bool = False
    watches_generators: bool = False
    """Chance is not declared, so none of the environment's generators may advance."""
    owns_actions: bool = False
    """Its actions are objects of its state, which `step` may change."""
    runs_a_loop: bool = False
    """Its methods call `asyncio.run`, and so cannot run on the planner's loop."""
    shares_generators: bool = False
    """It is known to draw from the global ones, even if its code does not show it."""
    awaits: bool = False
    samples: bool = False
    """Some state's actions are `Sampled`."""
    players: int = 0
    """The length of its tuples of rewards; 0 if it gives none."""

    @property
    def is_general(self) -> bool:
        """The fast paths are for listed actions, plain steps and one number as the reward."""
        return self.awaits or self.samples or bool(self.players)


class Parcel(NamedTuple):
    number: int
    content: Any
    """None where the worker has it already."""


class Expectation(NamedTuple):
    """What has changed in the live environment since the copy was made. `restore` must do it."""

    snapshot: Frozen
    imprints: dict[Path, Imprint | None]


class Brief(NamedTuple):
    traits: Traits = Traits()
    env: Parcel | None = None
    """To simulate instead of the planner's own."""
    data: Parcel | None = None
    """The variables of the environment's modules and classes."""
    expectation: Expectation | None = None

    def parcels(self) -> list[Parcel]:
        return [parcel for parcel in (self.env, self.data) if parcel is not None]

    def without(self, numbers: set[int]) -> "Brief":
        """Less the contents of these parcels."""
        env, data = (
            Parcel(parcel.number, None) if parcel and parcel.number in numbers else parcel
            for parcel in (self.env, self.data)
        )
        return Brief(self.traits, env, data, self.expectation)


class Surprise(InvalidEnvironmentError):
    """The brief was wrong. The planner learns from it, and starts the search again.

    Its text is for those that cannot, such as training.
    """

    def __init__(
        self,
        text: str = "",
        traits: dict[str, Any] | None = None,
        rules: frozenset[Path] = frozenset(),
        scratch: frozenset[Path] = frozenset(),
    ) -> None:
        super().__init__(text)
        self.traits = traits or {}
        self.rules = rules
        """Not set by `restore`, and not changed by steps."""
        self.scratch = scratch
        """Not set by `restore`, but changed by steps, as caches and counts of calls are."""


def undeclared_chance(name: str) -> Exception:
    """For a step that drew a random number to raise. The search starts again, with chance."""
    return Surprise(f"{name} drew a random number", {"stochastic": True})


def left_out(env: Environment) -> dict[Path, Any]:
    return leaves(left_out_of_snapshots(env), {id(env)})


def surroundings_of(env: Environment) -> Surroundings:
    parts = left_out_of_snapshots(env) or getattr(env, "__dict__", {})
    owners = [type(env), *(part for part in parts.values() if isinstance(part, type))]
    return Surroundings(owners, filter(callable, leaves(parts, {id(env)}).values()))
