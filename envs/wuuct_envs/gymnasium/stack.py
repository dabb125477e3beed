"""The layers of a Gymnasium environment."""

import gymnasium
from gymnasium import wrappers

from wuuct.extend import dump_parts
from wuuct_envs.gymnasium.watching import Env
from wuuct_envs.saving.layers import Layers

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

    def dumps(self, parts: object) -> bytes:
        """To be loaded with the `owners` of these layers or of a copy."""
        return dump_parts(parts, {**self.places, id(self.base.np_random): len(self.kept)})


def _is_bystander(layer: Env) -> bool:
    monitor = type(layer).__module__ == "stable_baselines3.common.monitor"
    return monitor or isinstance(layer, _BYSTANDERS)
