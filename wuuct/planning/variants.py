"""Which variant of the search loop the settings ask for."""

from wuuct.contracts.config import SearchConfig, grows_by_layers
from wuuct.planning.fan_out import FanOutSearch
from wuuct.planning.leaf_parallel import LeafParallel
from wuuct.planning.root_parallel import RootParallel
from wuuct.planning.search import Search


def search_class(
    config: SearchConfig, stochastic: bool = False, expansion_workers: int = 0
) -> type[Search]:
    if config.algorithm == "leaf":
        return LeafParallel
    if config.algorithm == "root":
        return RootParallel
    if grows_by_layers(config):
        from wuuct.planning.frontier_search import FrontierSearch  # It needs NumPy.

        return FrontierSearch
    return FanOutSearch if config.fan_out > 1 and not (stochastic or expansion_workers) else Search
