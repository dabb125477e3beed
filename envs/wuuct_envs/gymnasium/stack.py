"""The layers of a Gymnasium environment."""

from typing import Any

import gymnasium
from gymnasium import wrappers

from wuuct.extend import dump_parts
from wuuct_envs.gymnasium.watching import Env
from wuuct_envs.saving.layers import SCALARS, Layers

# A copy must not draw or write.
_BYSTANDERS = (
    wrappers.HumanRendering,
    wrappers.OrderEnforcing,
    wrappers.PassiveEnvChecker,
    wrappers.RecordEpisodeStatistics,
    wrappers.RecordVideo,
    wrappers.RenderCollection,
)


class Stack(Layers):
    def __init__(self, env: Env) -> None:
        super().__init__(env, gymnasium.Wrapper, _is_bystander)

    def owners(self) -> list[object]:
        """What a state may point at without holding it: the layers, and the base's generator."""
        return [*self.kept, self.base.np_random]

    def tie_spaces_to(self, generator: Any) -> None:
        """Snapshots leave the spaces out, and a step may draw by sampling one."""
        todo = [layer.action_space for layer in self.kept]
        todo += [
            each
            for layer in self.kept
            for each in vars(layer).values()
            if type(each) not in SCALARS
        ]
        for space in todo:
            if isinstance(space, gymnasium.Space):
                space._np_random = generator
                parts = getattr(space, "spaces", ())
                todo += parts.values() if isinstance(parts, dict) else parts

    def dumps(self, parts: object) -> bytes:
        """To be loaded with the `owners` of these layers or of a copy."""
        return dump_parts(parts, {**self.places, id(self.base.np_random): len(self.kept)})


def _is_bystander(layer: Env) -> bool:
    """A subclass with a step or reset of its own may change the episode."""
    kinds = {next(k for k in type(layer).__mro__ if name in vars(k)) for name in ("step", "reset")}
    monitor = type(layer).__module__ == "stable_baselines3.common.monitor"
    is_as_shipped = all(kind.__module__.startswith("gymnasium.") for kind in kinds)
    return monitor or (isinstance(layer, _BYSTANDERS) and is_as_shipped)
