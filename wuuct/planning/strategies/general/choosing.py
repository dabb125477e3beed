"""Which of the general strategies runs, and with which settings."""

from collections.abc import Iterator
from typing import Any

from wuuct.contracts.config import SearchConfig, runs_portfolio
from wuuct.contracts.environment import Environment
from wuuct.contracts.fitness import require_fit_for_two_players
from wuuct.contracts.sampling import DRAW
from wuuct.errors import ConfigError
from wuuct.planning.strategies.auto.decisions import suits_portfolio
from wuuct.planning.strategies.auto.survey import reach_for
from wuuct.planning.strategies.base import Scene, Simulation, Strategy
from wuuct.planning.strategies.batches import Batches, can_batch
from wuuct.planning.strategies.general.best_first import BestFirst
from wuuct.planning.strategies.general.descent import GeneralDescent
from wuuct.planning.strategies.general.players import Players
from wuuct.tasks.briefs import Traits
from wuuct.tasks.general import general_errand, measure_episode
from wuuct.tasks.messages import Errand, Report, Rules
from wuuct.tree.store import ROOT
from wuuct.tree.updates import Returns

_PLAIN = SearchConfig()
_HORIZON = "horizon"


def require_fit_for_general(config: SearchConfig, traits: Traits, env: Environment) -> None:
    names = ["fan_out", "transpositions", "learn_rollouts", "tactics"]
    names += ["min_prior"] * traits.samples
    unfit = [n for n in names if getattr(config, n) != getattr(_PLAIN, n)]
    unfit += ["algorithm"] * (config.algorithm in ("leaf", "root"))
    selections = ("ucb", "portfolio") if traits.samples else ("ucb", "puct")
    unfit += ["selection"] * (config.selection not in selections)
    if traits.players:
        require_fit_for_two_players(config, env)
    if unfit:
        if traits.samples:
            need, has = "listed actions", "samples its own"
        elif traits.awaits:
            need, has = "plain steps", "awaits its own"
        else:
            need, has = "one number as the reward", "gives one for each player"
        raise ConfigError(
            f"{unfit[0]}={getattr(config, unfit[0])!r} needs {need}, and {env.display_name()} "
            f"{has}: leave that setting out"
        )


def general_strategy(scene: Scene) -> Strategy:
    config, tree = scene.config, scene.tree
    if DRAW in tree.untried[ROOT] and not tree.has_opponent:
        # A setting of descent's widening asks for descent.
        widens = (config.widening, config.widening_exponent)
        is_free = widens == (_PLAIN.widening, _PLAIN.widening_exponent) and suits_portfolio(config)
        if tree.box is not None and (runs_portfolio(config) or is_free):
            from wuuct.planning.strategies.general import around_best  # It needs NumPy.

            horizon = around_best.horizon_for(scene)
            backup = "mean" if tree.stochastic else "best"
            # A policy was most likely trained with a discount.
            discount = _PLAIN.discount if scene.budget.workers.is_guided else 1
            return around_best.AroundBest(
                _with(
                    scene,
                    selection="portfolio",
                    discount=discount,
                    rollout_steps=horizon,
                    backup=backup,
                )
            )
        if tree.solitary and (runs_portfolio(config) or (is_free and scene.traits.awaits)):
            chosen = {"selection": "portfolio", "backup": "best", "final_choice": "line"}
            return BestFirst(_with(scene, discount=1, **chosen))
    if runs_portfolio(config):
        raise ConfigError(
            "selection='portfolio' needs one player, and all actions listed or the first sampled: "
            "use selection='ucb'"
        )
    if (
        _HORIZON in tree.inherited
        or scene.traits.awaits
        or not {"discount", "rollout_steps"} & set(config.auto)
    ):
        return _descent(scene, tree.inherited.get(_HORIZON, _PLAIN.rollout_steps))
    return _FirstWalk(scene)


def _with(scene: Scene, **chosen: Any) -> Scene:
    config = scene.config
    changes = {name: value for name, value in chosen.items() if name in config.auto}
    return scene._replace(config=config.replace(**changes, auto=()))


def _descent(scene: Scene, horizon: int | None) -> Strategy:
    """`horizon` is None where no end is in sight."""
    tree = scene.tree
    tree.memory[_HORIZON] = horizon
    chosen: dict[str, Any] = {"solver": not tree.stochastic}
    if horizon is not None:
        chosen |= {"discount": 1, "rollout_steps": horizon}
    if tree.solitary:
        chosen |= {"backup": "best", "final_choice": "line"}
    scene = _with(scene, **chosen)
    descent = Players(scene) if tree.players else GeneralDescent(scene)
    return Batches(scene, descent) if can_batch(scene) else descent


class _FirstWalk(Strategy):
    """One rollout shows whether episodes end, and about when."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._scene = scene

    def select(self) -> Iterator[Simulation]:
        if not self.tally.in_flight:
            yield Simulation([], size=0)

    def request(self, simulation: Simulation) -> Errand:
        rules, seed = Rules(1, reach_for(self.config)), self.rng.getrandbits(63)
        return general_errand(measure_episode, (self.tree.snapshot[ROOT],), rules, seed)

    def absorb(self, simulation: Simulation, answer: Report) -> Returns:
        horizon = None if answer.value is None else max(_PLAIN.rollout_steps, 4 * answer.value)
        self.successor = _descent(self._scene, horizon)
        return Returns.none()
