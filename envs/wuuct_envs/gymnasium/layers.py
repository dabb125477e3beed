"""An environment as its layers, the wrappers and the base, and headless copies of them."""

from functools import cache
from typing import Any

import gymnasium
from gymnasium import wrappers
from gymnasium.envs.registration import load_env_creator

from wuuct.contracts.pickling import SCALARS, PartsPickler, load_parts
from wuuct_envs.gymnasium.watching import HOOK_NAMES, Env, plain_attributes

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

    def pack(self, rebuild_base: bool) -> tuple[list[type], bytes, Any]:
        """What `unpack` makes a copy from. A base with native state is built anew instead."""
        copied = self.kept[:-1] if rebuild_base else self.kept
        parts = PartsPickler.dumps([_headless(layer) for layer in copied], self.places)
        return (
            [type(layer) for layer in copied],
            parts,
            _recipe(self.base) if rebuild_base else None,
        )


def unpack(classes: list[type], parts: bytes, recipe: Any) -> Env:
    # Not through pickle's own path, where EzPickle would start the episode afresh.
    layers: list[Any] = [object.__new__(cls) for cls in classes]
    if recipe is not None:
        creator, arguments, keywords, settings = recipe
        base = creator(*arguments, **keywords).unwrapped
        vars(base).update(settings)
        if "render_mode" in vars(base):
            base.render_mode = "rgb_array" if base.render_mode else None
        layers.append(base)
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
    return module.partition(".")[0] in _DISPLAY_PACKAGES and module not in _GEOMETRY


def _is_bystander(layer: Env) -> bool:
    monitor = type(layer).__module__ == "stable_baselines3.common.monitor"
    return monitor or isinstance(layer, _BYSTANDERS)


def _headless(layer: Env) -> dict[str, Any]:
    state = {
        name: None if is_display(value) or name == "_cached_spec" else value
        for name, value in vars(layer).items()
        if name not in HOOK_NAMES
    }
    if state.get("render_mode") == "human":
        state["render_mode"] = None
    return state


def _recipe(base: Any) -> tuple[Any, tuple[Any, ...], dict[str, Any], dict[str, Any]]:
    creator: Any
    if hasattr(base, "_ezpickle_args"):
        creator, arguments, keywords = type(base), base._ezpickle_args, base._ezpickle_kwargs
    elif base.spec is not None and base.spec.entry_point is not None:
        entry = base.spec.entry_point
        creator = load_env_creator(entry) if isinstance(entry, str) else entry
        arguments, keywords = (), base.spec.kwargs
    else:
        creator, arguments, keywords = type(base), (), {}

    def quiet(value: object) -> object:
        return None if isinstance(value, str) and value == "human" else value

    keywords = {name: quiet(value) for name, value in keywords.items()}
    return creator, tuple(map(quiet, arguments)), keywords, plain_attributes(base)
