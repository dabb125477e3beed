"""Which strategy the settings ask for."""

from wuuct.contracts.config import SearchConfig, grows_by_layers
from wuuct.planning.strategies.base import Scene, Strategy
from wuuct.planning.strategies.descent import Descent
from wuuct.planning.strategies.fan_out import FanOut
from wuuct.planning.strategies.leaf_parallel import LeafParallel
from wuuct.planning.strategies.root_parallel import RootParallel


def strategy_for(scene: Scene) -> Strategy:
    has_one_pool = not scene.budget.workers.expansion_count
    return strategy_class(scene.config, has_one_pool and not scene.tree.stochastic)(scene)


def strategy_class(config: SearchConfig, can_fan_out: bool = True) -> type[Strategy]:
    if config.algorithm == "leaf":
        return LeafParallel
    if config.algorithm == "root":
        return RootParallel
    if grows_by_layers(config):
        from wuuct.planning.strategies.frontier.strategy import Frontier  # It needs NumPy.

        return Frontier
    return FanOut if config.fan_out > 1 and can_fan_out else Descent
