"""A Gymnasium environment behind the `Environment` contract."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from wuuct import Action, Environment, InvalidEnvironmentError, SearchConfig
from wuuct.contracts import pickling
from wuuct.contracts.errors import import_extra
from wuuct_envs.atari import recommended_for_atari
from wuuct_envs.gymnasium import attributes
from wuuct_envs.gymnasium.actions import Actions, hasten_membership
from wuuct_envs.gymnasium.bases import Emulator, NativeState, Replay, StickyEmulator, reseed_base
from wuuct_envs.gymnasium.layers import Layers, unpack
from wuuct_envs.gymnasium.watching import Env, Watcher

_NATIVE: dict[str, type[NativeState]] = {"emulator": Emulator, "replay": Replay}


@dataclass(frozen=True)
class Traits:
    """What trial episodes have shown of an environment."""

    name: str
    actions: Actions
    saving: str
    """`"attributes"`, `"emulator"` or `"replay"`."""
    stochastic: bool = True
    tables: frozenset[attributes.Place] = frozenset()
    masks_in_info: bool = False
    private_generators: bool = True
    """Does some layer keep a generator besides `np_random`?"""
    must_not_draw: bool = False
    """It counts as deterministic only because no trial step used its generator."""


class GymnasiumEnv(Environment):
    """Made by `wuuct.make` and `wuuct.adapt`. Step either it or `gymnasium_env`."""

    def __init__(self, env: Env, traits: Traits, *, is_copy: bool = False) -> None:
        self.gymnasium_env = env
        self.stochastic = traits.stochastic
        self._traits = traits
        self._is_copy = is_copy
        self._layers = layers = Layers(env)
        native = _NATIVE.get(traits.saving)
        self._native = native(traits.name, layers.base) if native else None
        self._plain_layers = layers.kept[:-1] if native else layers.kept
        self._tables = attributes.Tables(self._plain_layers, traits.tables)
        self._watcher = Watcher.on(env)
        self._masker = next(
            (layer for layer in layers.kept if hasattr(layer, "action_masks")), None
        )
        self._restored_generator: Any = None

    @property
    def saving(self) -> str:
        """How the state is saved: `"attributes"`, `"emulator"` or `"replay"`."""
        return self._traits.saving

    def to_gymnasium(self, action: Action) -> Any:
        """The action as `gymnasium_env.step` takes it."""
        return self._traits.actions.to_gymnasium(action)

    def reset(self, seed: int | None = None) -> None:
        self._restored_generator = None
        self.gymnasium_env.reset(seed=None if seed is None else int(seed))

    def legal_actions(self) -> Sequence[Action]:
        watcher, traits = self._watcher, self._traits
        if watcher.over:
            return ()
        if self._masker is not None:
            return traits.actions.allowed(self._masker.action_masks())
        if watcher.mask is not None:
            return traits.actions.allowed(watcher.mask)
        if traits.masks_in_info and watcher.observation is None:
            raise self._joined_late("action mask", "info")
        return traits.actions.all

    def step(self, action: Action) -> tuple[float, bool]:
        if type(action) is not int:
            action = self._traits.actions.to_gymnasium(action)
        return float(self.gymnasium_env.step(action)[1]), self._watcher.over

    def snapshot(self) -> object:
        watcher = self._watcher
        if self._native is not None and not watcher.over:
            self._native.require_known()
        if not self._is_copy:
            self._tables.refresh()
        parts = (
            self._states(),
            self._native.save() if self._native else None,
            self._layers.base.np_random.bit_generator.state,
            (watcher.observation, watcher.mask, watcher.over),
        )
        return self._identity(), pickling.PartsPickler.dumps(parts, self._layers.places)

    def restore(self, snapshot: Any) -> None:
        identity, saved = snapshot
        if identity != self._identity():
            raise InvalidEnvironmentError(
                f"this state of {identity[0]} does not fit the planner's {self._traits.name}: its "
                "id, wrappers or tables differ, so open a planner for it"
            )
        if self._is_copy:
            self._audit()
        states, native, generator, seen = pickling.load_parts(saved, self._layers.kept)
        if self._native is not None:
            self._native.load(native)
        for layer, state, left_out in zip(
            self._plain_layers, states, self._tables.left_out, strict=True
        ):
            attributes.load_state(layer, state, left_out)
        self._layers.base.np_random.bit_generator.state = self._restored_generator = generator
        self._watcher.observation, self._watcher.mask, self._watcher.over = seen

    def reseed(self, seed: int) -> None:
        self._restored_generator = None
        generator = reseed_base(self._layers.base, seed)
        if self._native is not None:
            self._native.reseeded(seed)
        if self._is_copy:
            # Some environments and wrappers slip by sampling their own action space.
            for layer in self._layers.kept:
                layer.action_space._np_random = generator
        if self._traits.private_generators:
            for offset, state in enumerate(self._states(), 1):
                pickling.reseed_generators(pickling.generators_in(state), seed + offset)

    def key(self) -> Hashable:
        layers = self._states()
        # Apart from the rest, so that search can see a position come again at a later step.
        clocks = [state.pop("_elapsed_steps") for state in layers if "_elapsed_steps" in state]
        states = list(map(attributes.comparable, layers))
        return pickling.digest((states, self._native.key() if self._native else None)), *clocks

    def observe(self) -> NDArray[Any]:
        observation, space = self._watcher.observation, self.gymnasium_env.observation_space
        if observation is None:
            raise self._joined_late("observation", "observation")
        if isinstance(space, gymnasium.spaces.Tuple | gymnasium.spaces.Dict):
            observation = gymnasium.spaces.flatten(space, observation)
        return np.asarray(observation)

    def all_actions(self) -> Sequence[Action]:
        return self._traits.actions.all

    def render(self) -> NDArray[Any] | None:
        base = self._layers.base
        if "rgb_array" not in base.metadata.get("render_modes", ()):
            return None
        mode, base.render_mode = base.render_mode, "rgb_array"
        try:
            return np.asarray(base.render())
        except gymnasium.error.DependencyNotInstalled:
            import_extra("pygame", "video")
            raise
        finally:
            base.render_mode = mode

    def lives_left(self) -> int:
        base: Any = self._layers.base
        return int(base.ale.lives()) if self.saving == "emulator" else 0

    def novelty_features(self) -> bytes | None:
        base: Any = self._layers.base
        return bytes(base.ale.getRAM()) if self.saving == "emulator" else None

    def display_name(self) -> str:
        return self._traits.name

    def recommended_config(self) -> SearchConfig:
        if self.saving == "attributes":
            return SearchConfig.preset("auto", final_choice="value")
        # Steps or restores are dear: decide less often, and look further with each decision.
        if self.saving == "replay":
            return SearchConfig(
                simulations=16, action_repeat=4, rollout_steps=12, discount=1, final_choice="value"
            )
        return recommended_for_atari(self.stochastic)

    def close(self) -> None:
        # A copy of plain attributes owns nothing, and its close() might shut the user's window.
        if not self._is_copy or self._native is not None:
            self.gymnasium_env.close()

    def __reduce__(self) -> tuple[Any, ...]:
        packed = self._layers.pack(rebuild_base=self._native is not None)
        snapshot = self.snapshot()
        return make_copy, (packed, self._traits, self._tables.version), snapshot

    def __deepcopy__(self, memo: dict[int, Any]) -> "GymnasiumEnv":
        build, arguments, snapshot = self.__reduce__()
        copy: GymnasiumEnv = build(*arguments)
        copy.restore(snapshot)
        return copy

    def __setstate__(self, snapshot: object) -> None:
        self.restore(snapshot)

    def _states(self) -> list[dict[str, Any]]:
        return list(map(attributes.state_of, self._plain_layers, self._tables.left_out))

    def _identity(self) -> tuple[object, ...]:
        return self._traits.name, self.saving, len(self._plain_layers), self._tables.version

    def _audit(self) -> None:
        """What trial episodes showed may not hold in rarer states. Never plan on in silence."""
        self._tables.audit(self._traits.name)
        expected = self._restored_generator if self._traits.must_not_draw else None
        if expected is not None and expected != self._layers.base.np_random.bit_generator.state:
            raise InvalidEnvironmentError(
                f"{self._traits.name} drew a random number, which it never did in trial episodes: "
                "adapt it with stochastic=True"
            )

    def _joined_late(self, what: str, option: str) -> InvalidEnvironmentError:
        return InvalidEnvironmentError(
            f"the adapter has not seen the {what} of {self._traits.name}: call "
            f"wuuct.adapt(env, {option}={option}) with the last step's, or adapt before reset()"
        )


def make_copy(packed: Any, traits: Traits, tables_version: bytes | None = None) -> GymnasiumEnv:
    """A headless copy, to be restored or reset."""
    env = unpack(*packed)
    if traits.saving == "emulator":
        StickyEmulator.install(env.unwrapped)
    copy = GymnasiumEnv(env, traits, is_copy=True)
    hasten_membership(vars(env.unwrapped).get("action_space"))
    if tables_version is not None:
        copy._tables.version = tables_version  # Digests of sets differ between processes.
    return copy
