"""What the search loop asks of a strategy."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random
from typing import Any, NamedTuple

from wuuct.contracts.config import SearchConfig
from wuuct.planning.budget import Budget
from wuuct.planning.tally import Tally
from wuuct.tasks.messages import Request
from wuuct.tree.proofs import prove
from wuuct.tree.selection import final_child
from wuuct.tree.store import ROOT, Tree
from wuuct.tree.updates import Returns


class Scene(NamedTuple):
    """What a strategy has to work with."""

    tree: Tree
    config: SearchConfig
    rng: Random
    budget: Budget
    tally: Tally


@dataclass(slots=True, eq=False)
class Simulation:
    path: list[int]
    """The nodes whose O counts it."""
    size: int = 1
    """How many it counts as."""
    expands: bool = False
    """Its request is for the expansion workers, if there are any."""
    note: Any = None
    """The strategy's own."""


class Strategy(ABC):
    def __init__(self, scene: Scene) -> None:
        self.tree, self.config, self.rng, self.budget, self.tally = scene
        self._tie_seed = self.rng.getrandbits(32)

    @abstractmethod
    def select(self) -> Iterator[Simulation]:
        """The simulations to start now. Each is counted in O before the next is chosen."""

    @abstractmethod
    def request(self, simulation: Simulation) -> Request | None:
        """What a worker must do for it. With None, `absorb` is called with no answer."""

    @abstractmethod
    def absorb(self, simulation: Simulation, answer: Any) -> float | Returns | None:
        """The return from the path's last node onwards, or None if another request is needed."""

    def completed(self, simulation: Simulation) -> None:
        """Called after the complete update."""
        if self.config.solver:
            prove(self.tree, simulation.path, self.config)

    @property
    def solved(self) -> bool:
        """More search could not change the result."""
        return bool(self.tree.proven[ROOT] and self.tree.children[ROOT])

    def best(self) -> int | None:
        """The root child to play, or None if no simulation has completed."""
        return final_child(self.tree, self.config, Random(self._tie_seed))

    def close(self) -> None:  # noqa: B027
        """Leave in the tree what a search that resumes this one needs."""
