"""An environment as its layers, the wrappers and the base, and headless copies of them."""

from collections.abc import Callable
from functools import cache
from typing import Any

import gymnasium

from wuuct.extend import dump_parts, generators_in, load_parts

SCALARS = frozenset({bool, int, float, str, bytes, type(None)})
HOOK_NAMES = frozenset({"step", "reset", "_wuuct_watcher", "_wuuct_journal"})
"""What an adapter adds to a layer to watch it."""
_DISPLAY_PACKAGES = ("pygame", "matplotlib", "pyglet", "tkinter", "_tkinter")
_VIEWERS = ("gymnasium.envs.mujoco.mujoco_rendering", "highway_env.envs.common.graphics")
_GAME_STATE = ("pygame.math", "pygame.rect", "pygame.sprite", "pygame.color")


class Layers:
    def __init__(self, env: Any, wrapper: type, is_bystander: Callable[[Any], bool]) -> None:
        """A bystander watches an episode without changing it. Copies leave it out."""
        self.outermost = env
        self.kept: list[Any] = []
        """The layers that shape the episode, outermost first."""
        self.bystanders: list[Any] = []
        self.places: dict[int, int] = {}
        """For the id of every layer, its place in `kept`, or that of the next one in."""
        while True:
            self.places[id(env)] = len(self.kept)
            (self.bystanders if is_bystander(env) else self.kept).append(env)
            if not isinstance(env, wrapper):
                break
            env = vars(env)["env"]
        self.base = env

    def generators_in(self, states: list[dict[str, Any]]) -> list[Any]:
        return generators_in(dict(enumerate(states)), self.places, makes_missing=True)

    def silence(self) -> None:
        for layer in (*self.kept, *self.bystanders):
            _silence(vars(layer))

    def pack(self, recipe: Any = None) -> tuple[list[type], bytes, Any]:
        """What `unpack` makes a copy from. With a recipe, the base is built anew instead."""
        copied = self.kept if recipe is None else self.kept[:-1]
        parts = dump_parts([_headless(layer) for layer in copied], self.places)
        return [type(layer) for layer in copied], parts, recipe


def unpack(classes: list[type], parts: bytes, recipe: Any) -> Any:
    # Not through pickle's own path, where EzPickle would start the episode afresh.
    layers: list[Any] = [object.__new__(cls) for cls in classes]
    if recipe is not None:
        layers.append(recipe.build())
    for layer, state in zip(layers, load_parts(parts, layers), strict=False):
        vars(layer).update(state)
    return layers[0]


def is_display(value: object) -> bool:
    """Is this a window, an image or the like, or a collection of them?"""
    while type(value) in (list, tuple, dict) and value:
        value = next(iter(value.values() if isinstance(value, dict) else value))  # type: ignore[call-overload]
    return type(value) not in SCALARS and _draws(type(value).__module__)


@cache
def _draws(module: str) -> bool:
    is_viewer = module in _VIEWERS
    return is_viewer or (
        module.partition(".")[0] in _DISPLAY_PACKAGES and module not in _GAME_STATE
    )


def _headless(layer: Any) -> dict[str, Any]:
    state = {
        name: None if is_display(value) or name == "_cached_spec" else value
        for name, value in vars(layer).items()
        if name not in HOOK_NAMES
    }
    if isinstance(space := getattr(type(layer), "action_space", None), gymnasium.Space):
        state.setdefault("action_space", space)  # Copies reseed theirs, and must not share it.
    _silence(state)
    return state


def _silence(state: dict[str, Any]) -> None:
    """Keep the layer with these attributes from opening a window or recording a video."""
    if state.get("render_mode") == "human":
        state["render_mode"] = None
    state.update(silenced(state))


def silenced(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes that turn a wrapper's recording or window off. They are no part of a state."""
    if {"env", "video_folder", "recorded_frames"} <= state.keys():
        triggers = dict.fromkeys(("episode_trigger", "step_trigger"))
        return {**triggers, "recording": False, "recorded_frames": []}
    return {"_render_frame": int} if {"env", "screen_size", "window"} <= state.keys() else {}
