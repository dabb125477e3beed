"""Which strategy the settings ask for."""

from wuuct.contracts.config import SearchConfig, grows_by_layers, runs_portfolio
from wuuct.planning.strategies.auto.decisions import decide
from wuuct.planning.strategies.auto.findings import Findings
from wuuct.planning.strategies.auto.survey import FINDINGS, Survey, findings_that_hold
from wuuct.planning.strategies.base import Scene, Strategy
from wuuct.planning.strategies.descent import Descent
from wuuct.planning.strategies.fan_out import FanOut
from wuuct.planning.strategies.informed.strategy import Informed
from wuuct.planning.strategies.leaf_parallel import LeafParallel
from wuuct.planning.strategies.portfolio.strategy import Portfolio
from wuuct.planning.strategies.root_parallel import RootParallel


def strategy_for(scene: Scene) -> Strategy:
    if not (scene.config.auto or runs_portfolio(scene.config)):
        return _descent_for(scene)
    findings = findings_that_hold(scene)
    return Survey(scene, _after_survey) if findings is None else _after_survey(scene, findings)


def _after_survey(scene: Scene, findings: Findings) -> Strategy:
    scene.tree.memory[FINDINGS] = findings
    scene = scene._replace(config=decide(scene.config, scene.tree, findings))
    return Portfolio(scene, findings) if runs_portfolio(scene.config) else _descent_for(scene)


def _descent_for(scene: Scene) -> Strategy:
    has_one_pool = not scene.budget.workers.expansion_count
    return descent_class(scene.config, has_one_pool and not scene.tree.stochastic)(scene)


def descent_class(config: SearchConfig, can_fan_out: bool = True) -> type[Descent]:
    if config.algorithm == "leaf":
        return LeafParallel
    if config.algorithm == "root":
        return RootParallel
    if grows_by_layers(config):
        from wuuct.planning.strategies.frontier.strategy import Frontier  # It needs NumPy.

        return Frontier
    if config.fan_out > 1 and can_fan_out:
        return FanOut
    return Informed if config.transpositions or config.learn_rollouts or config.tactics else Descent
