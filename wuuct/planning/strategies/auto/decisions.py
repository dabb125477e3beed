"""From what the walks showed to the settings that the user left open."""

import math
from typing import Any

from wuuct.contracts.config import AUTOMATIC, SearchConfig
from wuuct.planning.strategies.auto.findings import Findings
from wuuct.planning.strategies.auto.survey import USUAL_REACH
from wuuct.planning.strategies.base import Scene
from wuuct.planning.strategies.batches import can_batch
from wuuct.tree.store import Tree

_PLAIN = SearchConfig()
_ONLY_FOR_DESCENT = (
    "exploration",
    "exploration_scale",
    "max_depth",
    "max_width",
    "min_prior",
    "expand_probability",
    "fan_out",
    "value_mix",
    "action_repeat",
    "life_penalty",
    "max_return",
)
_LONG_EPISODE = 300
_FEW_ROUNDS = 16
_CHEAP_STEP_SECONDS = 30e-6


def decide(scene: Scene, findings: Findings) -> SearchConfig:
    """`max_return` stays in `auto` where the search is to go on inferring it."""
    config, tree = scene.config, scene.tree
    if config.selection == "portfolio" or (tree.solitary and suits_portfolio(config)):
        chosen = _for_portfolio(findings)
    else:
        chosen = _for_descent(config, tree, findings)
        if _visits_say_little(scene, findings):
            chosen.setdefault("final_choice", "value")
        if _gains_by_haste(scene, findings):
            chosen |= {"transpositions": False, "learn_rollouts": False}
        if can_batch(scene):
            chosen |= {"transpositions": False, "learn_rollouts": False, "tactics": False}
    decided = config.replace(**{name: chosen[name] for name in config.auto if name in chosen})
    infers_stakes = "max_return" in config.auto and decided.solver and decided.tactics
    return decided.replace(auto=("max_return",) if infers_stakes else ())


def _visits_say_little(scene: Scene, findings: Findings) -> bool:
    """In a few rounds of simulations, visits cannot follow the values."""
    steps_each = max(1, sum(len(line.actions) for line in findings.lines) / len(findings.lines))
    steps = scene.config.env_steps or math.inf
    if _is_timed(scene.config):
        steps = (
            max(1, scene.budget.workers.count) * scene.budget.seconds_left / findings.step_seconds
        )
    expected = min(scene.budget.simulations, steps / steps_each)
    return expected < _FEW_ROUNDS * (scene.config.parallelism or 1)


def _gains_by_haste(scene: Scene, findings: Findings) -> bool:
    """Against the clock and with cheap steps, more simulations are worth more than better ones."""
    return _is_timed(scene.config) and findings.step_seconds < _CHEAP_STEP_SECONDS


def _is_timed(config: SearchConfig) -> bool:
    is_alone = not (config.simulations or config.env_steps or config.reproducible)
    return is_alone and config.seconds is not None


def suits_portfolio(config: SearchConfig) -> bool:
    """A setting that the user gave keeps its meaning, and most mean something only in descent."""
    given = {name: getattr(config, name) for name in AUTOMATIC if name not in config.auto}
    return (
        config.algorithm in ("wu-uct", "uct", "tree")
        and not given.keys() & {"selection", "rollout_steps"}
        and given.get("backup") != "mean"
        and given.get("final_choice") != "visits"
        and given.get("transpositions", True)
        and given.get("learn_rollouts", True)
        and all(getattr(config, name) == getattr(_PLAIN, name) for name in _ONLY_FOR_DESCENT)
    )


def _for_portfolio(findings: Findings) -> dict[str, Any]:
    if findings.finite:
        # Good play may last much longer than aimless play did.
        horizon = max(2 * findings.longest, min(findings.reach, USUAL_REACH))
    else:
        horizon = _open_horizon(findings)
    return {
        "selection": "portfolio",
        "discount": 1,
        "rollout_steps": horizon,
        "backup": "best",
        "final_choice": "line",
        "solver": True,
        "transpositions": True,
        "learn_rollouts": True,
    }


def _for_descent(config: SearchConfig, tree: Tree, findings: Findings) -> dict[str, Any]:
    discount, horizon = _discount_and_horizon(tree, findings)
    descends_singly = (
        config.algorithm not in ("leaf", "root")
        and config.selection != "frontier"
        and (config.fan_out == 1 or tree.stochastic)
    )
    chosen: dict[str, Any] = {
        "discount": discount,
        "rollout_steps": horizon,
        "solver": not tree.stochastic and config.selection != "frontier",
        "transpositions": descends_singly,
        "learn_rollouts": descends_singly,
        "tactics": descends_singly and not (tree.stochastic or tree.solitary),
    }
    if tree.solitary and config.selection != "frontier":
        chosen |= {"backup": "best", "final_choice": "line"}
    return chosen


def _discount_and_horizon(tree: Tree, findings: Findings) -> tuple[float, int]:
    if findings.has_value:
        return _PLAIN.discount, min(_PLAIN.rollout_steps, findings.reach)  # As the policy was told.
    if not findings.finite:
        return _discount_within(horizon := _open_horizon(findings)), horizon
    if findings.longest > _LONG_EPISODE and _pays_as_it_goes(findings):
        return _PLAIN.discount, _PLAIN.rollout_steps  # The far future would only add noise.
    horizon = max(_PLAIN.rollout_steps, 4 * findings.longest)
    if not tree.has_opponent and _is_race_to_a_goal(findings):
        return _discount_within(horizon), horizon  # Or dawdling would be as good as arriving.
    return 1, horizon


def _open_horizon(findings: Findings) -> int:
    """Where some walk never ended."""
    usual = min(_PLAIN.rollout_steps, max(1, findings.reach // 2))
    return usual if _pays_as_it_goes(findings) else max(usual, findings.longest)


def _discount_within(horizon: int) -> float:
    return 1 - 1 / max(_PLAIN.rollout_steps, horizon)


def _pays_as_it_goes(findings: Findings) -> bool:
    """Rewards come often, and the last is small beside the rest."""
    along = sum(map(abs, findings.interim_rewards))
    return findings.is_dense and sum(map(abs, findings.final_rewards)) < 0.05 * along


def _is_race_to_a_goal(findings: Findings) -> bool:
    lengths = {len(line.actions) for line in findings.lines if line.whole}
    prizes = set(findings.final_rewards)
    is_win_or_lose = len(prizes) <= 2 and sum(prize > 0 for prize in prizes) <= 1
    return len(lengths) > 1 and is_win_or_lose and not any(findings.interim_rewards)
