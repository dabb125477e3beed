"""What the search loop asks of a strategy."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random
from typing import Any, NamedTuple

from wuuct.contracts.config import SearchConfig
from wuuct.planning.budget import Budget
from wuuct.planning.tally import Choice, Tally
from wuuct.tasks.briefs import Traits
from wuuct.tasks.messages import Request
from wuuct.tree.store import ROOT, Tree
from wuuct.tree.updates import Returns, complete_update, merged_update


class Scene(NamedTuple):
    """What a strategy has to work with."""

    tree: Tree
    config: SearchConfig
    rng: Random
    budget: Budget
    tally: Tally
    traits: Traits


@dataclass(slots=True, eq=False)
class Simulation:
    path: list[int]
    """The nodes whose O counts it."""
    size: int = 1
    """How many it counts as. Other work that a search needs counts as 0."""
    expands: bool = False
    """Its request is for the expansion workers, if there are any."""
    note: Any = None
    """The strategy's own."""
    returned: float = 0.0
    """Once completed, its best return from the root."""


class Strategy(ABC):
    def __init__(self, scene: Scene) -> None:
        self.tree, self.config, self.rng, self.budget, self.tally, _ = scene
        self.successor: Strategy | None = None
        """Takes over after a complete update. Nothing may be in flight then."""

    @abstractmethod
    def select(self) -> Iterator[Simulation]:
        """The simulations to start now. Each is counted in O before the next is chosen."""

    @abstractmethod
    def request(self, simulation: Simulation) -> Request | None:
        """What a worker must do for it. With None, `absorb` is called with no answer."""

    @abstractmethod
    def absorb(self, simulation: Simulation, answer: Any) -> float | Returns | None:
        """The return from the path's last node onwards, or None if another request is needed."""

    def back_up(self, simulation: Simulation, returns: Any) -> int:
        """The complete update, with what `absorb` gave. Gives the number of simulations."""
        tree, path = self.tree, simulation.path
        if isinstance(returns, Returns):
            simulation.returned = merged_update(tree, path, returns, simulation.size, self.config)
            return returns.visits
        simulation.returned = complete_update(tree, path, returns, self.config)
        return 1

    def completed(self, simulation: Simulation) -> None:  # noqa: B027
        """Called after the complete update."""

    @property
    def solved(self) -> bool:
        """More search could not change the result."""
        return False

    @property
    def settings(self) -> SearchConfig:
        """For the result to report."""
        return self.config

    def choice(self) -> Choice:
        """With nothing known, the first action that was drawn from the prior."""
        children = self.tree.children[ROOT]
        return Choice((self.tree.action[children[0]] if children else self.tree.untried[ROOT][0],))

    def indifference(self) -> str | None:
        """If nothing that it saw tells the actions apart, the likely cause and the remedy."""
        return None

    def close(self) -> None:  # noqa: B027
        """Leave in the tree what a search that resumes this one needs."""


ALL_ENDS_ALIKE = (
    "every episode that it played scored the same. If a better ending exists, it is too "
    "rare for this budget: raise the budget, reward progress, or give a policy"
)


def cause_of_indifference(config: SearchConfig, reached_every_end: bool) -> str:
    if reached_every_end:
        return ALL_ENDS_ALIKE
    return (
        f"rollouts of {config.rollout_steps:,} moves met no reward that told them apart, so it "
        "probably lies further on: raise rollout_steps or the budget, reward progress, or give a "
        "policy"
    )
