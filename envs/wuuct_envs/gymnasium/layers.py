"""An environment as its layers, the wrappers and the base, and headless copies of them."""

from functools import cache
from typing import Any

import gymnasium
from gymnasium import wrappers

from wuuct.states.attributes import PartsPickler, load_parts
from wuuct.states.transport import SCALARS
from wuuct_envs.gymnasium.watching import HOOK_NAMES, Env

# These watch an episode without changing it, and a copy must not draw or write.
_BYSTANDERS = (
    wrappers.HumanRendering,
    wrappers.OrderEnforcing,
    wrappers.PassiveEnvChecker,
    wrappers.RecordEpisodeStatistics,
    wrappers.RecordVideo,
    wrappers.RenderCollection,
)
_DISPLAY_PACKAGES = ("pygame", "matplotlib", "pyglet", "tkinter", "_tkinter")
_VIEWERS = ("gymnasium.envs.mujoco.mujoco_rendering", "highway_env.envs.common.graphics")
_GEOMETRY = ("pygame.math", "pygame.rect")


class Layers:
    def __init__(self, env: Env) -> None:
        self.outermost = env
        self.kept: list[Env] = []
        """The layers that shape the episode, outermost first."""
        self.places: dict[int, int] = {}
        """For the id of every layer, its place in `kept`, or that of the next one in."""
        while True:
            self.places[id(env)] = len(self.kept)
            if not _is_bystander(env):
                self.kept.append(env)
            if not isinstance(env, gymnasium.Wrapper):
                break
            env = env.env
        self.base = env

    def owners(self) -> list[Any]:
        """What a state may point at without holding it: the layers, and the base's generator."""
        return [*self.kept, self.base.np_random]

    def dumps(self, parts: object) -> bytes:
        """To be loaded with the `owners` of these layers or of a copy."""
        return PartsPickler.dumps(parts, {**self.places, id(self.base.np_random): len(self.kept)})

    def pack(self, recipe: Any = None) -> tuple[list[type], bytes, Any]:
        """What `unpack` makes a copy from. With a recipe, the base is built anew instead."""
        copied = self.kept if recipe is None else self.kept[:-1]
        parts = PartsPickler.dumps([_headless(layer) for layer in copied], self.places)
        return [type(layer) for layer in copied], parts, recipe


def unpack(classes: list[type], parts: bytes, recipe: Any) -> Env:
    # Not through pickle's own path, where EzPickle would start the episode afresh.
    layers: list[Any] = [object.__new__(cls) for cls in classes]
    if recipe is not None:
        layers.append(recipe.build())
    for layer, state in zip(layers, load_parts(parts, layers), strict=False):
        vars(layer).update(state)
    outermost: Env = layers[0]
    return outermost


def is_display(value: object) -> bool:
    """Is this a window, an image or the like, or a collection of them?"""
    while type(value) in (list, tuple, dict) and value:
        value = next(iter(value.values() if isinstance(value, dict) else value))  # type: ignore[call-overload]
    return type(value) not in SCALARS and _draws(type(value).__module__)


@cache
def _draws(module: str) -> bool:
    is_viewer = module in _VIEWERS
    return is_viewer or (module.partition(".")[0] in _DISPLAY_PACKAGES and module not in _GEOMETRY)


def _is_bystander(layer: Env) -> bool:
    monitor = type(layer).__module__ == "stable_baselines3.common.monitor"
    return monitor or isinstance(layer, _BYSTANDERS)


def _headless(layer: Env) -> dict[str, Any]:
    state = {
        name: None if is_display(value) or name == "_cached_spec" else value
        for name, value in vars(layer).items()
        if name not in HOOK_NAMES
    }
    if isinstance(space := getattr(type(layer), "action_space", None), gymnasium.Space):
        state.setdefault("action_space", space)  # Copies reseed theirs, and must not share it.
    if state.get("render_mode") == "human":
        state["render_mode"] = None
    return state
