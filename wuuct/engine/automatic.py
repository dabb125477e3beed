"""The values of the settings that the user left open. `resolve` drops those that do not apply."""

import math
from typing import Any

from wuuct.contracts.config import AUTOMATIC, SearchConfig, simulation_budget
from wuuct.engine.limits import WIDENING
from wuuct.engine.plan import BYTES_PER_STEP, Facts, StrategyName
from wuuct.engine.probe import USUAL_REACH, Probe

_PLAIN = SearchConfig()
_ONLY_FOR_DESCENT = (
    *("exploration", "exploration_scale", "expand_probability", "value_mix", "fan_out"),
    *("max_depth", "max_width", "min_prior", "max_return"),
)
_LONG_EPISODE = 300  # Untuned, as is the next.
_FEW_ROUNDS = 16
_PATIENCE = 25
"""In a race to a goal, the longest walk then loses at most 1% to the discount."""
_CHEAP_STEP_SECONDS = 30e-6
"""Below this, keys and tables cost more time than they save, by the `strength` benchmark."""
_LARGE_STATE_BYTES = 4 * BYTES_PER_STEP
_MAX_SHOOTING_HORIZON = 100
_USUAL_SHOOTING_STEPS = 2000


def leaves_strategy_open(config: SearchConfig, facts: Facts) -> bool:
    """A setting that the user gave keeps its meaning, and most mean something only in descent."""
    given = {name: getattr(config, name) for name in AUTOMATIC if name not in config.auto}
    widening = WIDENING if facts.traits.samples else ()
    return (
        config.algorithm in ("wu-uct", "uct", "tree")
        and not given.keys() & {"selection", "rollout_steps"}
        and given.get("backup") != "mean"
        and given.get("final_choice") != "visits"
        and given.get("transpositions", True)
        and given.get("learn_rollouts", True)
        and all(getattr(config, n) == getattr(_PLAIN, n) for n in (*_ONLY_FOR_DESCENT, *widening))
    )


def needs_probe(config: SearchConfig, facts: Facts, strategy: StrategyName) -> bool:
    return bool(config.auto) and strategy in ("mcts", "frontier") and not facts.traits.awaits


def choose(
    config: SearchConfig, facts: Facts, strategy: StrategyName, probe: Probe | None
) -> dict[str, Any]:
    if strategy in ("mcts", "frontier"):
        return _for_descent(config, facts, probe) | (
            {} if strategy == "mcts" else {"solver": False}
        )
    chosen: dict[str, Any] = {"selection": "portfolio", "discount": 1, "solver": True}
    if strategy == "shooting":
        chosen["rollout_steps"] = _shooting_horizon(config, facts)
        if facts.policy.picks_actions:  # It was most likely trained with a discount.
            chosen["discount"] = _PLAIN.discount
    elif strategy == "portfolio" and probe is not None:
        horizon = _to_the_end(probe, 2 * probe.longest) if probe.finite else _open_horizon(probe)
        # A hint may stop short, and search must then go on from it.
        chosen["rollout_steps"] = max(horizon, math.ceil(1.5 * facts.hint_steps))
    return chosen


def _shooting_horizon(config: SearchConfig, facts: Facts) -> int:
    """The steps go to looking far and to trying many, in about equal measure."""
    steps = config.env_steps or 16 * (config.simulations or 0) or _USUAL_SHOOTING_STEPS
    usual = round(0.7 * math.sqrt(steps / config.action_repeat))
    usual = max(1, min(usual, _MAX_SHOOTING_HORIZON))
    return max(usual, min(facts.earlier_horizon, 3 * usual))


def _for_descent(config: SearchConfig, facts: Facts, probe: Probe | None) -> dict[str, Any]:
    traits, is_alone = facts.traits, not (facts.traits.stochastic or facts.has_opponent)
    chosen: dict[str, Any] = {"solver": True, "discount": 1}
    # With sampled actions, no proof would ever correct an estimate that was too high.
    if is_alone and not (traits.samples and _rests_on_estimates(config, facts, probe)):
        chosen |= {"backup": "best", "final_choice": "line"}
    if probe is None:
        return chosen
    final_choice = (
        chosen.get("final_choice") if "final_choice" in config.auto else config.final_choice
    )
    can_keep_a_line = config.selection != "frontier" and config.algorithm != "root"
    # In a game, a discount would make wins unequal, and so cost most proofs.
    may_dawdle = not ((final_choice == "line" and can_keep_a_line) or facts.has_opponent)
    chosen["discount"], chosen["rollout_steps"] = _discount_and_horizon(probe, may_dawdle)
    if _visits_say_little(config, facts, probe):
        chosen.setdefault("final_choice", "value")
    # The baselines are for comparison, and fan-out has most of its nodes without a key.
    fans_out = config.fan_out > 1 and not traits.stochastic
    if config.algorithm in ("leaf", "root") or fans_out or traits.samples:
        return chosen
    is_hasty = _is_timed(config) and probe.step_seconds < _CHEAP_STEP_SECONDS
    has_dear_keys = facts.state_bytes > _LARGE_STATE_BYTES and not traits.stochastic
    return chosen | {
        "transpositions": not (is_hasty or has_dear_keys),
        "learn_rollouts": not (is_hasty or (facts.has_own_rollouts and chosen["discount"] == 1)),
        "tactics": not (facts.policy.takes_batches and config.rollout_steps == 0),
    }


def _rests_on_estimates(config: SearchConfig, facts: Facts, probe: Probe | None) -> bool:
    """Rollouts stop short of rewards that are still to come."""
    is_long = probe is not None and (not probe.finite or probe.longest > _LONG_EPISODE)
    is_cut = is_long and probe is not None and _pays_as_it_goes(probe)
    return is_cut or facts.policy.has_value or "rollout_steps" not in config.auto


def _visits_say_little(config: SearchConfig, facts: Facts, probe: Probe) -> bool:
    """In a few rounds of simulations, visits cannot follow the values."""
    steps_each = max(1, sum(line.steps for line in probe.lines) / len(probe.lines))
    steps = config.env_steps or math.inf
    if _is_timed(config):
        steps = max(1, facts.workers) * (config.seconds or 0) / probe.step_seconds
    expected = min(simulation_budget(config), steps / steps_each)
    return expected < _FEW_ROUNDS * (config.parallelism or 1)


def _is_timed(config: SearchConfig) -> bool:
    is_alone = not (config.simulations or config.env_steps or config.reproducible)
    return is_alone and config.seconds is not None


def rolls_out_to_the_end(probe: Probe | None) -> bool:
    if probe is None or probe.has_value or not probe.finite:
        return False
    return not (probe.longest > _LONG_EPISODE and _pays_as_it_goes(probe))


def _discount_and_horizon(probe: Probe, may_dawdle: bool) -> tuple[float, int]:
    if probe.has_value:
        return _PLAIN.discount, min(_PLAIN.rollout_steps, probe.reach)  # As the policy was told.
    if not probe.finite:
        return _discount_within(horizon := _open_horizon(probe)), horizon
    if not rolls_out_to_the_end(probe):
        return _PLAIN.discount, _PLAIN.rollout_steps  # The far future would only add noise.
    usual, discount = max(_PLAIN.rollout_steps, 4 * probe.longest), 1.0
    if may_dawdle and _is_race_to_a_goal(probe):
        # Or dawdling would be as good as arriving. But haste must not cost a larger prize.
        discount = _discount_within(_PATIENCE * usual)
    return discount, _to_the_end(probe, usual)


def _to_the_end(probe: Probe, least: int) -> int:
    """Other ways, such as good play, may last much longer than the few walks did."""
    return max(least, min(probe.reach, USUAL_REACH))


def _open_horizon(probe: Probe) -> int:
    """Where some walk never ended."""
    usual = min(_PLAIN.rollout_steps, max(1, probe.reach // 2))
    return usual if _pays_as_it_goes(probe) else max(usual, probe.longest)


def _discount_within(horizon: int) -> float:
    return 1 - 1 / max(_PLAIN.rollout_steps, horizon)


def _pays_as_it_goes(probe: Probe) -> bool:
    """Rewards come often, and the last is small beside the rest."""
    along = sum(map(abs, probe.interim_rewards))
    return probe.is_dense and sum(map(abs, probe.final_rewards)) < 0.05 * along


def _is_race_to_a_goal(probe: Probe) -> bool:
    lengths = {len(line.actions) for line in probe.lines if line.whole}
    prizes = set(probe.final_rewards)
    is_win_or_lose = len(prizes) <= 2 and sum(prize > 0 for prize in prizes) <= 1
    return len(lengths) > 1 and is_win_or_lose and not any(probe.interim_rewards)
