"""The settings of a search."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Literal, Self, get_args

from wuuct.contracts.validation import check_choice, check_integer, check_number, suggest
from wuuct.errors import ConfigError

Algorithm = Literal["wu-uct", "uct", "leaf", "tree", "root"]
Backup = Literal["mean", "best"]
ExplorationScale = Literal["range", "std"]
Selection = Literal["ucb", "puct", "frontier", "portfolio"]
FinalChoice = Literal["visits", "value", "line"]

DEFAULT_SIMULATIONS = 128
MAX_PARALLELISM = 4096
AUTOMATIC = (
    "discount",
    "rollout_steps",
    "selection",
    "backup",
    "final_choice",
    "solver",
    "max_return",
    "transpositions",
    "learn_rollouts",
    "tactics",
)
BUDGETS = ("simulations", "seconds", "env_steps")


class Inferred(float):
    """A `max_return` that a search has guessed. One that is given it goes on checking it."""


@dataclass(frozen=True, kw_only=True)
class SearchConfig:
    """How to search. docs/settings.md explains each field."""

    algorithm: Algorithm = "wu-uct"
    """WU-UCT, or a baseline: sequential UCT, or leaf, tree or root parallelisation."""
    simulations: int | None = None
    """Budget in simulations. With no budget of any kind, 128."""
    seconds: float | None = None
    """Budget in time. With several budgets, the first to run out ends the search."""
    env_steps: int | None = None
    """Budget in environment steps."""
    parallelism: int | None = None
    """Simulations in flight. None keeps the workers busy."""
    discount: float = 0.99
    """Per environment step."""
    selection: Selection = "ucb"
    """Descend by upper confidence bounds, or by PUCT with the prior; grow layer by layer; or let
    several ways of finding one player's best line share the budget."""
    exploration: float = 0.7
    """β is this times the spread of the returns seen at the node."""
    exploration_scale: ExplorationScale = "range"
    """The measure of that spread."""
    novelty: float = 0.5
    """With `selection="frontier"`, the weight of a state's novelty against its return."""
    virtual_loss: float = 1.0
    """With `algorithm="tree"`, the reward that each simulation in flight takes from V."""
    virtual_visits: float = 0.0
    """With `algorithm="tree"` and above 0, the pseudo-count of each simulation in flight."""
    max_depth: int | None = None
    """Decisions from the root to the deepest node."""
    max_width: int | None = None
    """Actions tried at one node."""
    min_prior: float = 0.0
    """Actions whose prior is below this share of the likeliest's are not tried."""
    expand_probability: float = 0.5
    """The chance that selection stops at a node that can still take a child."""
    fan_out: int = 1
    """Above 1, a task tries this many actions of its new state, with a simulation for each."""
    rollout_steps: int = 100
    """Decisions in one rollout."""
    value_mix: float = 0.5
    """The weight of the policy's value of the new state against the rollout's return."""
    backup: Backup = "mean"
    """A node's value is the mean or the best of its returns."""
    solver: bool = False
    """Prove exact returns where the tree reaches the ends, and stop once the root is proven."""
    max_return: float | None = None
    """The most that a player can still gain, such as a win. One move that gains it is a proof."""
    final_choice: FinalChoice = "visits"
    """Play the root action with the most visits, the best value or the best line."""
    action_repeat: int = 1
    """Environment steps for which a decision is held."""
    life_penalty: float | None = None
    """If set, a lost life ends a simulation and costs this much reward."""
    widening: float = 2.0
    """A stochastic action with n visits has up to widening * n ** widening_exponent outcomes."""
    widening_exponent: float = 0.5
    reuse_tree: bool = True
    """Whether `Planner.play` keeps the subtree between moves."""
    max_snapshot_bytes: int = 2**30
    """Past this, new nodes keep no snapshot and are reached by replay."""
    seed: int | None = None
    reproducible: bool = False
    """Take results in the order of their start, so that timing changes nothing."""
    transpositions: bool = False
    """Nodes that reach one state after as many moves share their children."""
    learn_rollouts: bool = False
    """Rollouts lean to the actions that have done well in this search."""
    tactics: bool = False
    """With two players and no chance, also look for forced wins and losses, shortest first."""
    auto: tuple[str, ...] = ()
    """The settings that each search works out for itself. Giving one a value takes it out."""

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if name == "auto" or value is getattr(SearchConfig, name, value):
                continue  # Each search makes a few configs, which are mostly defaults.
            if name in _CHOICES:
                check_choice(name, value, _CHOICES[name])
            elif name in _INTEGERS:
                vars(self)[name] = check_integer(name, value, *_INTEGERS[name])
            elif not (name == "max_return" and isinstance(value, Inferred)):
                vars(self)[name] = check_number(
                    name, value, *_NUMBERS[name], above=name in _ABOVE_ZERO
                )
        if not isinstance(self.auto, tuple | list):
            raise ConfigError(f"auto must be a tuple of settings' names, not {self.auto!r}")
        for name in self.auto:
            check_choice("each name in auto", name, AUTOMATIC)
        unset = [n for n in self.auto if getattr(self, n) == getattr(SearchConfig, n)]
        object.__setattr__(self, "auto", tuple(name for name in AUTOMATIC if name in unset))

    @classmethod
    def preset(cls, name: str, **changes: Any) -> Self:
        """Named settings.

        With `"auto"`, the planner works out what `changes` does not set. `"paper"` is the Atari
        set-up of Liu et al. (2020).
        """
        check_choice("preset", name, _PRESETS)
        return cls(**_PRESETS[name]).replace(**changes)

    def replace(self, **changes: Any) -> Self:
        """A copy with these fields changed."""
        fields = [field.name for field in dataclasses.fields(self)]
        for name in changes:
            if name not in fields:
                raise ConfigError(f"there is no search setting {name!r}.{suggest(name, fields)}")
        unset = tuple(name for name in self.auto if name not in changes)
        return dataclasses.replace(self, **{"auto": unset, **changes})


def with_budget(config: SearchConfig, **changes: Any) -> SearchConfig:
    """Like `replace`, but a budget among the changes replaces all the config's budgets."""
    if any(changes.get(name) is not None for name in BUDGETS):
        changes = {**dict.fromkeys(BUDGETS), **changes}
    return config.replace(**changes) if changes else config


def simulation_budget(config: SearchConfig) -> float:
    unlimited = config.seconds or config.env_steps
    return config.simulations or (math.inf if unlimited else DEFAULT_SIMULATIONS)


_CHOICES: dict[str, tuple[object, ...]] = {
    "algorithm": get_args(Algorithm),
    "exploration_scale": get_args(ExplorationScale),
    "selection": get_args(Selection),
    "backup": get_args(Backup),
    "solver": (True, False),
    "final_choice": get_args(FinalChoice),
    "reuse_tree": (True, False),
    "transpositions": (True, False),
    "learn_rollouts": (True, False),
    "tactics": (True, False),
    "reproducible": (True, False),
}
_INTEGERS: dict[str, tuple[int, int | None]] = {
    "simulations": (1, None),
    "env_steps": (1, None),
    "parallelism": (1, MAX_PARALLELISM),
    "max_depth": (1, None),
    "max_width": (1, None),
    "fan_out": (1, None),
    "rollout_steps": (0, None),
    "action_repeat": (1, None),
    "max_snapshot_bytes": (1, None),
    "seed": (0, None),
}
_NUMBERS: dict[str, tuple[float, ...]] = {
    "seconds": (0,),
    "discount": (0, 1),
    "exploration": (0,),
    "novelty": (0,),
    "max_return": (0,),
    "virtual_loss": (0,),
    "virtual_visits": (0,),
    "expand_probability": (0, 1),
    "min_prior": (0, 1),
    "value_mix": (0, 1),
    "life_penalty": (0,),
    "widening": (0,),
    "widening_exponent": (0, 1),
}
_ABOVE_ZERO = {"seconds", "expand_probability", "widening"}

_PRESETS: dict[str, dict[str, Any]] = {
    "auto": {"auto": AUTOMATIC},
    "paper": {
        "simulations": 128,
        "parallelism": 16,
        "discount": 0.99,
        "exploration": 2.0,
        "exploration_scale": "std",
        "max_depth": 100,
        "max_width": 20,
        "expand_probability": 0.5,
        "rollout_steps": 100,
        "value_mix": 0.5,
        "backup": "mean",
        "final_choice": "value",
        "reuse_tree": False,
    },
}
