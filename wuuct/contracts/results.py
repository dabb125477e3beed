"""What a search returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Protocol

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Action
from wuuct.contracts.sampling import ByAction
from wuuct.contracts.validation import check_integer

MAX_TOP = 100
"""The lines that a search keeps, at the least."""


class SearchTree(Protocol):
    """A read-only view of a node and all below it.

    In a stochastic environment, an action's children are its outcomes.
    """

    @property
    def action(self) -> Action:
        """The action that leads here. None at the root."""

    @property
    def visits(self) -> int:
        """N: completed simulations through this node."""

    @property
    def pending(self) -> int:
        """O: simulations started and not yet returned. 0 once the search has ended."""

    @property
    def value(self) -> float:
        """V: the return, with the reward of the step into this node, for the one who moved."""

    @property
    def values(self) -> tuple[float, ...]:
        """The same for each player."""

    @property
    def children(self) -> Sequence[SearchTree]:
        """The children that were visited or are in flight."""

    def walk(self) -> Iterator[SearchTree]:
        """This node and all below it, parents first."""

    def to_rows(self) -> list[dict[str, Any]]:
        """A flat table, parents first: `parent` (a row number), `action`, `visits`, `value`."""

    def to_text(self, max_depth: int | None = 2, max_children: int | None = 5) -> str:
        """An outline with the most visited children first, as `print` shows it."""

    def to_dot(self, max_depth: int | None = 3, max_children: int | None = 4) -> str:
        """The same for Graphviz. None lifts a limit."""

    def to_json(self) -> str:
        """All of `to_rows`. An action that JSON cannot hold becomes its text."""


@dataclass(frozen=True)
class ActionStats:
    """One root action, as the player to move sees it."""

    visits: int
    value: float
    values: tuple[float, ...] = field(default=(), repr=False, compare=False)
    """For each player."""


@dataclass(frozen=True, kw_only=True)
class SearchStats:
    """Where the time of one search went."""

    seconds: float
    """Wall-clock time."""
    selection_seconds: float
    """In the loop: selection and the incomplete update."""
    backup_seconds: float
    """In the loop: storing new nodes and the complete update."""
    communication_seconds: float
    """In the loop: packing, sending and unpacking tasks."""
    expansion_seconds: float
    """Summed over the workers."""
    simulation_seconds: float
    """Summed over the workers."""
    occupancy: float
    """The share of the workers' time that this search used, from 0 to 1."""
    expansion_occupancy: float | None
    """The same for the separate expansion workers, if there are any."""
    env_steps: int
    """Environment steps of the tasks that returned."""
    nodes: int
    snapshot_bytes: int


@dataclass(frozen=True)
class Line:
    """One of a search's best plans."""

    actions: tuple[Action, ...]
    """As `SearchResult.line`."""
    score: float | None
    """As `SearchResult.line_score`."""
    state: Any = field(default=None, repr=False, compare=False)
    """As `SearchResult.line_state`."""


@dataclass(frozen=True, kw_only=True)
class SearchResult:
    """The decision of a search, and the evidence for it."""

    action: Action
    value: float
    """The value of `action` for the player to move; 0 if no simulation has completed."""
    repeat: int
    """The number of steps for which the search assumed `action` to be held."""
    simulations: int
    """Completed in this call."""
    actions: Mapping[Action, ActionStats]
    """The root actions with at least one completed simulation."""
    stats: SearchStats = field(repr=False, compare=False)
    tree: SearchTree = field(repr=False, compare=False)
    line: tuple[Action, ...] = field(default=(), repr=False)
    """The plan, starting with `action`: each is for one call of `step`.

    With one player and no chance it is the best sequence found, rollouts included. Otherwise it
    is the most visited path, up to the first chance.
    """
    line_score: float | None = None
    """The sum of the rewards along `line`. None where chance or an opponent has a say."""
    config: SearchConfig = field(default_factory=SearchConfig, repr=False, compare=False)
    """The settings that this search used, with those that it worked out for itself."""
    values: tuple[float, ...] = field(default=(), repr=False, compare=False)
    """The value of `action` for each player."""
    line_state: Any = field(default=None, repr=False, compare=False)
    """Of an `AsyncEnvironment`: the snapshot at the end of `line`, unless chance has a say."""

    def top(self, k: int) -> list[Line]:
        """Up to `k` of the best lines that end in different states, best first.

        With chance or an opponent, there is one for each of the best root actions.
        """
        k = check_integer("k", k, 0)
        # They come with the tree, so that the result has no field that users must know of.
        lines = getattr(self.tree, "_top", None)
        if lines is None:
            lines = [Line(self.line, self.line_score, self.line_state)]
        return list(lines(k) if callable(lines) else lines)[:k]

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy keeps the tree's statistics, but no snapshot, so `resume` starts afresh."""
        actions = self.actions if isinstance(self.actions, ByAction) else dict(self.actions)
        return _unpickled, ({**vars(self), "actions": actions},)


def _unpickled(fields: dict[str, Any]) -> SearchResult:
    if isinstance(fields["actions"], dict):
        fields["actions"] = MappingProxyType(fields["actions"])
    return SearchResult(**fields)


@dataclass(frozen=True, kw_only=True)
class Move:
    """One environment step of an episode."""

    number: int
    """Counted from 1."""
    action: Action
    reward: float
    """For the player who moved."""
    score: float
    """Undiscounted rewards so far, for player 0."""
    done: bool
    result: SearchResult = field(repr=False)
    """The search that chose the action."""
    held: bool
    """True if this step repeats the last one's action, with no new search."""
    scores: tuple[float, ...] = field(default=(), repr=False, compare=False)
    """Undiscounted rewards so far, for each player."""
