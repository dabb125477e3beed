"""The simulator that the planner searches."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from random import Random
from typing import TYPE_CHECKING, Any, TypeAlias

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.sampling import Sampled
from wuuct.errors import ConfigError, InvalidEnvironmentError
from wuuct.states.attributes import attributes, load_attributes, save_attributes
from wuuct.states.digests import state_digest, unordered_digest
from wuuct.states.generators import generators_in, reseed_generators
from wuuct.states.global_generators import module_of_global

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from wuuct.contracts.policy import Policy

Action: TypeAlias = Any
"""Any picklable value. One that is listed must be hashable too."""
Reward: TypeAlias = float | tuple[float, ...]


class Environment(ABC):
    """A simulator. Write `reset`, `legal_actions` and `step`; the rest has defaults."""

    stochastic: bool = False
    """Can the same action in the same state have different results?"""

    @abstractmethod
    def reset(self, seed: int | None = None) -> None:
        """Start an episode."""

    @abstractmethod
    def legal_actions(self) -> Sequence[Action] | Sampled:
        """The actions that `step` takes now, in a fixed order, or a `Sampled` that draws them.

        Empty once the episode is over.
        """

    @abstractmethod
    def step(self, action: Action) -> tuple[Reward, bool]:
        """Make a move. Return the reward and whether the episode is over.

        The reward is the mover's, or a tuple with one for each player.
        """

    def snapshot(self) -> object:
        """The current state: picklable, and restorable many times in any process.

        The default saves every instance attribute.
        """
        return save_attributes(self)

    def restore(self, snapshot: Any) -> None:
        """Return to the state that `snapshot` saved."""
        load_attributes(self, snapshot)

    def reseed(self, seed: int) -> None:
        """Keep the position and replace the randomness to come.

        The default reseeds the generators of `random`, NumPy and PyTorch in the attributes.
        """
        found = generators_in(attributes(self), {id(self)}, makes_missing=True)
        # Nothing would put the host's own back. An override would hide that of a user's other base.
        if isinstance(self, AsyncEnvironment):
            found = [each for each in found if not module_of_global(each)]
        reseed_generators(found, seed)

    def key(self) -> Hashable:
        """Equal for equal positions. It tells apart outcomes of chance, and guides `resume`.

        The default is a digest of the saved state, less its random generators.
        """
        if overrides(self, "snapshot"):
            return unordered_digest(self.snapshot())
        return state_digest(attributes(self), {id(self)})

    def observe(self) -> NDArray[Any]:
        """What a policy sees. Called only when a policy needs it."""
        raise InvalidEnvironmentError(
            f"{self.display_name()} has no observe(), which policies need"
        )

    def all_actions(self) -> Sequence[Action] | None:
        """Every action that can ever be legal, in the order of a network's outputs.

        With the default, None, ONNX policies and training find them by random play.
        """
        return None

    def player(self) -> int:
        """Whose move it is: 0 or 1 in a zero-sum game, or a place in the tuple of rewards."""
        return 0

    def lives_left(self) -> int:
        """Lives left, for `SearchConfig.life_penalty`."""
        return 0

    def novelty_features(self) -> bytes | None:
        """Up to 4,096 bytes that describe the state, each in its fixed place.

        `selection="frontier"` prefers states with bytes that it has seldom met there.
        """
        return None

    def random_rollout(self, rng: Random, steps: int) -> tuple[Reward, int]:
        """Up to `steps` uniformly random steps. Return player 0's total reward and their number.

        Where `step` gives a tuple, so must this.
        Write it only for speed. Search calls it instead of `step` for rollouts with no policy,
        discount, action repeat or life penalty, unless it needs their single steps.
        """
        raise NotImplementedError

    def render(self) -> NDArray[Any] | None:
        """The current state as RGB bytes of shape (height, width, 3), if it can be drawn."""
        return None

    def render_text(self) -> str | None:
        """The current state for a terminal, if it can be written."""
        return None

    def passed(self) -> bool | None:
        """Has the level been passed? None if this environment has no such thing."""
        return None

    def move_limit(self) -> int | None:
        """The moves that the level allows, for pass-rate features."""
        return None

    def base_policy(self) -> Policy | str | None:
        """The policy, or its name, that pass-rate bots use when given none."""
        return None

    def recommended_config(self) -> SearchConfig:
        """The settings that a planner uses when given none."""
        return SearchConfig.preset("auto")

    def action_name(self, action: Action) -> str:
        """What reports call this action, in whichever state."""
        return str(action)

    def display_name(self) -> str:
        """What messages call this environment."""
        return type(self).__name__

    def close(self) -> None:  # noqa: B027
        """Release what the environment holds. The planner calls it on its own copies only."""


class AsyncEnvironment(Environment):
    """A simulator whose `step` awaits. Its simulations run as tasks on the planner's own loop.

    What a custom `snapshot` leaves out, such as a client or a counter, is shared by them all.
    """

    @abstractmethod
    async def step(self, action: Action) -> tuple[Reward, bool]:  # type: ignore[override]
        """Make a move. Return the reward and whether the episode is over."""


class Wrapper(Environment):
    """The engine's own, around a worker's copy."""

    inner: Environment

    @abstractmethod
    def check(self) -> None:
        """After each task: raise if its steps broke an assumption."""


def unwrapped(env: Environment) -> Environment:
    return env.inner if isinstance(env, Wrapper) else env


def overrides(env: Environment, method: str) -> bool:
    return getattr(type(unwrapped(env)), method) is not getattr(Environment, method)


def lacks(part: object, feature: str) -> bool:
    """The class of one of our adapters or policies may have a method that this instance lacks."""
    missing = getattr(type(part), "__wuuct_lacks__", None)
    return missing is not None and feature in missing(part)


def require_environment(env: object) -> Environment:
    if not isinstance(env, Environment):
        raise ConfigError(
            f"env must be an instance of wuuct.Environment, not {env!r:.60}: "
            "use wuuct.make(id) for an id, and wuuct.adapt(env) for another library's environment"
        )
    for name in ("player", "key", "step", "snapshot", "restore", "legal_actions"):
        if not callable(getattr(env, name)):
            raise InvalidEnvironmentError(
                f"the attribute {name!r} of {type(env).__name__} hides the method {name}() that "
                "search calls: rename the attribute"
            )
    if inspect.iscoroutinefunction(env.step) and not isinstance(env, AsyncEnvironment):
        raise InvalidEnvironmentError(
            f"{type(env).__name__}.step is an async def, which an Environment cannot await: "
            "subclass wuuct.AsyncEnvironment"
        )
    for name in ("reset", "legal_actions", "snapshot", "restore", "key", "player"):
        if inspect.iscoroutinefunction(getattr(env, name)):
            raise InvalidEnvironmentError(
                f"{type(env).__name__}.{name} is an async def: make it a plain one, and await in "
                "the step of a wuuct.AsyncEnvironment, or in the draw of a wuuct.Sampled"
            )
    return env


def passed(env: Environment) -> bool | None:
    """`env.passed()`, also where the class keeps a flag of that name instead."""
    answer = env.passed() if callable(env.passed) else env.passed
    return None if answer is None else bool(answer)
