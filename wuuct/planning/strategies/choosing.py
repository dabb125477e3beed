"""Which strategy the settings ask for."""

from wuuct.contracts.config import SearchConfig, grows_by_layers, runs_portfolio
from wuuct.planning.strategies.auto.decisions import decide
from wuuct.planning.strategies.auto.findings import Findings
from wuuct.planning.strategies.auto.survey import FINDINGS, Survey, findings_that_hold
from wuuct.planning.strategies.base import Scene, Strategy
from wuuct.planning.strategies.batches import Batches, can_batch
from wuuct.planning.strategies.descent import Descent
from wuuct.planning.strategies.fan_out import FanOut
from wuuct.planning.strategies.general.choosing import general_strategy
from wuuct.planning.strategies.informed.strategy import Informed
from wuuct.planning.strategies.leaf_parallel import LeafParallel
from wuuct.planning.strategies.portfolio.strategy import Portfolio
from wuuct.planning.strategies.root_parallel import RootParallel
from wuuct.planning.strategies.sprint import Sprint, can_sprint_inline
from wuuct.planning.strategies.subtrees import Subtrees


def strategy_for(scene: Scene) -> Strategy:
    if scene.traits.is_general:
        return general_strategy(scene)
    if not (scene.config.auto or runs_portfolio(scene.config)):
        return _descent_for(scene)
    findings = findings_that_hold(scene)
    return Survey(scene, _after_survey) if findings is None else _after_survey(scene, findings)


def _after_survey(scene: Scene, findings: Findings) -> Strategy:
    scene.tree.memory[FINDINGS] = findings
    scene = scene._replace(config=decide(scene, findings))
    return Portfolio(scene, findings) if runs_portfolio(scene.config) else _descent_for(scene)


def _descent_for(scene: Scene) -> Strategy:
    config, workers = scene.config, scene.budget.workers
    chosen = descent_class(config, not (workers.expansion_count or scene.tree.stochastic))
    if chosen is Descent and can_batch(scene):
        return Batches(scene, Descent(scene))
    if chosen is not Descent or config.reproducible or workers.expansion_count:
        return chosen(scene)
    if workers.count:
        # A worker searches its subtree by the planner's settings, not by this search's.
        is_free = (config.algorithm, config.parallelism, config.max_depth) == ("wu-uct", None, None)
        return (
            Subtrees(scene)
            if is_free and not (config.env_steps or FINDINGS in scene.tree.memory)
            else Descent(scene)
        )
    return Sprint(scene) if can_sprint_inline(scene) else Descent(scene)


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
