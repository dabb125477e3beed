"""A Gymnasium environment behind the `Environment` contract."""

import copy
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from wuuct import Action, InvalidEnvironmentError, Sampled, SearchConfig
from wuuct.extend import digest, import_extra, load_parts, reseed_generators
from wuuct_envs.atari import recommended_for_atari
from wuuct_envs.gymnasium.actions import Actions, hasten_membership, signature
from wuuct_envs.gymnasium.bases import NativeState, reseed_base
from wuuct_envs.gymnasium.emulator import Emulator, StickyEmulator
from wuuct_envs.gymnasium.masks import Masks
from wuuct_envs.gymnasium.mujoco import Mujoco, Parameters
from wuuct_envs.gymnasium.observations import as_array
from wuuct_envs.gymnasium.rebuilding import Recipe
from wuuct_envs.gymnasium.replay import Replay, has_box2d_world
from wuuct_envs.gymnasium.stack import Stack
from wuuct_envs.gymnasium.tabular import is_certain, is_fickle
from wuuct_envs.gymnasium.watching import Env, Watcher
from wuuct_envs.saving import attributes
from wuuct_envs.saving.adapter import Layered
from wuuct_envs.saving.layers import unpack

_NATIVE: dict[str, type[NativeState]] = {"emulator": Emulator, "replay": Replay, "mujoco": Mujoco}


@dataclass(frozen=True)
class Traits:
    """What trial episodes have shown of an environment."""

    name: str
    grid: int | Sequence[int] | None
    saving: str
    """`"attributes"`, `"mujoco"`, `"emulator"` or `"replay"`."""
    renews_world: bool = False
    stochastic: bool = True
    tables: frozenset[attributes.Place] = frozenset()
    masks_in_answers: bool = False
    private_generators: bool = True
    """Does some layer keep a generator besides `np_random`?"""
    uses_globals: bool = True
    must_not_draw: bool = False
    """It counts as deterministic only because no trial step used a generator."""
    model: Parameters = ()
    """Of a MuJoCo model, as it was. Snapshots hold those that differ."""


class NeedingSeed(Traits):
    """Only an episode with a seed can be replayed. A new field would change stored fingerprints."""


class GymnasiumEnv(Layered):
    """Made by `wuuct.make` and `wuuct.adapt`. Step either it or `gymnasium_env`."""

    _layers: Stack
    _traits: Traits
    _has_tied_spaces = False
    _trusted: object = None

    def __init__(
        self, env: Env, traits: Traits, *, is_copy: bool = False, trusts_table: bool = False
    ) -> None:
        """With `trusts_table`, it is deterministic only while its table has one outcome each."""
        self._trusts_table = trusts_table
        self.gymnasium_env = env
        self.stochastic = traits.stochastic
        self.uses_global_generators = traits.uses_globals
        self._traits = traits
        self._is_copy = is_copy
        self._layers = layers = Stack(env)
        kind = _NATIVE.get(traits.saving)
        self._native = native = kind(traits.name, layers.base) if kind else None
        if isinstance(native, Replay):
            native.is_live, journal = not is_copy, native.journal
            native.needs_seed = isinstance(traits, NeedingSeed)
            journal.has_private_generators = traits.private_generators
            journal.uses_globals, journal.renews_world = traits.uses_globals, traits.renews_world
        if isinstance(native, Mujoco):
            native.usual = dict(traits.model)
        self._form = traits.saving, digest(traits.model)
        self._plain_layers = layers.kept[:-1] if native and native.is_whole else layers.kept
        self._native_names = native.attributes if native else frozenset[str]()
        self._tables = attributes.Tables(
            self._plain_layers, traits.tables, self._native_names, layers.base
        )
        self._watcher = Watcher.on(env)
        self._masks = Masks(traits.name, layers, self._watcher)
        self._space_holder = next(each for each in layers.kept if _has_own_space(each))
        self._first_space = copy.deepcopy(space := self._space_holder.action_space)
        self._first_actions = self._known_actions = Actions(traits.name, space, traits.grid)

    @property
    def saving(self) -> str:
        """How the state is saved: `"attributes"`, `"mujoco"`, `"emulator"` or `"replay"`."""
        return self._traits.saving

    def to_gymnasium(self, action: Action) -> Any:
        """The action as `gymnasium_env.step` takes it."""
        return self._actions().to_gymnasium(action)

    def reset(self, seed: int | None = None) -> None:
        self._marks, self._has_tied_spaces = [], False
        self.gymnasium_env.reset(seed=None if seed is None else int(seed))

    def legal_actions(self) -> Sequence[Action] | Sampled:
        if self._watcher.over:
            return ()
        if (allowed := self._masks.allowed(actions := self._actions())) is not None:
            return allowed
        if self._traits.masks_in_answers and self._masks.inner_watcher.observation is None:
            raise InvalidEnvironmentError(
                f"the adapter has not seen the action mask of {self._traits.name}: call "
                "wuuct.adapt(env, observation=observation, info=info) with the last step's, or "
                "adapt before reset()"
            )
        return actions.legal

    def step(self, action: Action) -> tuple[float, bool]:
        if type(action) is not int and type(action) is not np.ndarray:
            action = self.to_gymnasium(action)
        return float(self.gymnasium_env.step(action)[1]), self._watcher.over

    def snapshot(self) -> object:
        watcher, inner = self._watcher, self._masks.inner_watcher
        if self._native is not None and not watcher.over:
            self._native.require_known()
        has_first_space = self._actions().signature == self._first_actions.signature
        parts = (
            self._states(),
            self._native.save() if self._native else None,
            self._layers.base.np_random.bit_generator.state,
            (
                watcher.observation,
                watcher.mask,
                watcher.over,
                inner.mask,
                inner.observation is None,
            ),
            None if has_first_space else self._space_holder.action_space,
        )
        return self._stamp(), self._layers.dumps(parts)

    def restore(self, snapshot: Any) -> None:
        identity, saved = snapshot
        self._require_fit(identity)
        layers, watcher, inner = self._layers, self._watcher, self._masks.inner_watcher
        states, native, generator, seen, space = load_parts(saved, layers.owners())
        if self._native is not None:
            self._native.load(native)
        for layer, state, left_out in zip(
            self._plain_layers, states, self._tables.left_out, strict=True
        ):
            attributes.load_state(layer, state, left_out)
        layers.base.np_random.bit_generator.state = generator
        inner.mask, inner.observation = seen[3], None if seen[4] else seen[0]
        watcher.observation, watcher.mask, watcher.over = seen[:3]
        if space is not None or self._actions().signature != self._first_actions.signature:
            self._space_holder.action_space = space or copy.deepcopy(self._first_space)
        if self._is_copy and self._traits.must_not_draw:
            if not self._has_tied_spaces:
                layers.tie_spaces_to(layers.base.np_random)
                self._has_tied_spaces = True
            self._watch_generators()

    def reseed(self, seed: int) -> None:
        self._marks = []
        generator = reseed_base(self._layers.base, seed)
        if self._native is not None:
            self._native.reseeded(seed)
        if self._is_copy:
            self._layers.tie_spaces_to(generator)
        if self._traits.private_generators:
            reseed_generators(self._generators_of_plain_layers(), seed + 2)

    def key(self) -> Hashable:
        # Whole numbers stay apart, so that search can see a position come again at a later step.
        numbers, rest = [], []
        for state in self._states():
            for name, value in attributes.comparable(state):
                if is_number := type(value) is int:
                    numbers.append(value)
                rest.append(name if is_number else (name, value))
        whole = rest, self._native.key() if self._native else None, self._actions().signature
        return digest(whole, self._layers.places), *numbers

    def observe(self) -> NDArray[Any]:
        observation, space = self._watcher.observation, self.gymnasium_env.observation_space
        if observation is None:
            raise InvalidEnvironmentError(
                f"the adapter has not seen the observation of {self._traits.name}: call "
                "wuuct.adapt(env, observation=observation) with the last step's, or adapt before "
                "reset()"
            )
        return as_array(self._traits.name, space, observation)

    def all_actions(self) -> Sequence[Action] | None:
        return self._first_actions.all or None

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
        return self._native.lives_left() if isinstance(self._native, Emulator) else 0

    def novelty_features(self) -> bytes | None:
        base: Any = self._layers.base
        return bytes(base.ale.getRAM()) if self.saving == "emulator" else None

    def __wuuct_lacks__(self) -> set[str]:
        names = () if self.saving == "emulator" else ("lives_left", "novelty_features")
        return {name for name in names if getattr(type(self), name) is getattr(GymnasiumEnv, name)}

    def display_name(self) -> str:
        return self._traits.name

    def recommended_config(self) -> SearchConfig:
        if self.saving == "emulator":
            return recommended_for_atari(self.stochastic)
        if self.saving == "replay" and has_box2d_world(self._layers.base):
            # Physics at 50 steps a second, with expensive restores: decide less often.
            return SearchConfig(
                simulations=16, action_repeat=4, rollout_steps=12, discount=1, final_choice="value"
            )
        return SearchConfig.preset("auto", final_choice="value")

    def close(self) -> None:
        # A copy of plain attributes owns nothing, and its close() might shut the user's window.
        if not self._is_copy or self._is_rebuilt():
            self.gymnasium_env.close()

    def __reduce__(self) -> tuple[Any, ...]:
        snapshot, layers = self.snapshot(), self._layers
        packed = layers.pack(Recipe.of(layers.base) if self._is_rebuilt() else None)
        return make_copy, (packed, self._traits, self._tables.version, self._first_space), snapshot

    def stop_observing(self) -> None:
        if self._is_copy:
            return
        if isinstance(self._native, Emulator) and self._native.is_sticky:
            raise NotImplementedError("nothing can reseed the sticky actions of a live emulator")
        self._layers.silence()
        self._is_copy = True  # It is a forked twin of the live one.

    def was_truncated(self) -> bool:
        return self._watcher.over and not self._watcher.terminated

    def left_out_of_snapshots(self) -> dict[str, Any]:
        layers, base = self._layers, vars(self._layers.base)
        parts = self._level() | {
            "traits": tuple(v for n, v in vars(self._traits).items() if n != "model"),
            "actions": repr(self._first_actions.signature),
        }
        if self._is_rebuilt():
            parts["arguments"] = base.get("_ezpickle_args"), base.get("_ezpickle_kwargs")
            parts["options"] = layers.base.spec and layers.base.spec.kwargs
        elif isinstance(self._native, Mujoco):
            parts["model"] = self._native.parameters()
        return parts

    def _follow_live(self) -> None:
        super()._follow_live()
        if self._trusts_table and not self.stochastic:
            seen = self._tables.version, is_fickle(self._layers.base)
            if seen != self._trusted or all(name != "P" for _, name in self._traits.tables):
                self._trusted, self.stochastic = seen, not is_certain(self._layers, False)

    def _costly_attributes(self) -> dict[attributes.Place, Any]:
        return attributes.costly_attributes(self._plain_layers, self._native_names)

    def _generators(self) -> list[Any]:
        return [self._layers.base.np_random, *self._private_generators()]

    def _is_rebuilt(self) -> bool:
        return self._native is not None and self._native.is_whole

    def _actions(self) -> Actions:
        space = self._space_holder.action_space
        if signature(space) != self._known_actions.signature:
            self._known_actions = Actions(self._traits.name, space, self._traits.grid)
        return self._known_actions

    def _states(self) -> list[dict[str, Any]]:
        return list(map(attributes.state_of, self._plain_layers, self._tables.left_out))

    def _generators_of_plain_layers(self) -> list[Any]:
        shared = self._layers.base.np_random
        return [each for each in self._layers.generators_in(self._states()) if each is not shared]

    def _private_generators(self) -> list[Any]:
        if not self._traits.private_generators:
            return []
        native = self._native
        replayed = native.journal.private_generators() if isinstance(native, Replay) else []
        return [*self._generators_of_plain_layers(), *replayed]

    def _undeclared_chance(self) -> Exception:
        return InvalidEnvironmentError(
            f"{self._traits.name} drew a random number, which it never did in trial episodes: "
            "adapt it with stochastic=True"
        )


def _has_own_space(layer: Env) -> bool:
    passes_on = (
        getattr(type(layer), "action_space", None) is vars(gymnasium.Wrapper)["action_space"]
    )
    return not passes_on or vars(layer).get("_action_space") is not None


def make_copy(
    packed: Any, traits: Traits, tables_version: bytes | None = None, first_space: Any = None
) -> GymnasiumEnv:
    """A headless copy, to be restored or reset."""
    env = unpack(*packed)
    if traits.saving == "emulator":
        StickyEmulator.install(env.unwrapped)
    if first_space is not None and signature(first_space) != signature(env.action_space):
        next(filter(_has_own_space, Stack(env).kept)).action_space = first_space
    twin = GymnasiumEnv(env, traits, is_copy=True)
    hasten_membership(vars(env.unwrapped).get("action_space"))
    if tables_version is not None:
        twin._tables.version = tables_version  # Digests of sets differ between processes.
    return twin
