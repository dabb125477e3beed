"""From the settings and what is known of the problem to a plan. Only this chooses or refuses."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

from wuuct.contracts.config import AUTOMATIC, SearchConfig
from wuuct.engine import automatic, limits
from wuuct.engine.limits import LIMITS, Limit
from wuuct.engine.plan import EvaluatorName, Facts, Plan, StrategyName
from wuuct.engine.probe import Probe
from wuuct.errors import ConfigError
from wuuct.tasks.messages import Rules
from wuuct.tasks.traits import Traits

_DEFAULTS = vars(SearchConfig())


def resolve(config: SearchConfig, facts: Facts, probe: Probe | None = None) -> Plan:
    """A pure function. Resolving the plan's own config again changes nothing."""
    settings = _Settings(config, facts)
    # The selection decides the strategy, on which the other limits depend.
    is_shooting = _strategy(config, facts) == "shooting"
    settings.limit("shooting" if is_shooting else "mcts", only="selection")
    strategy = _strategy(settings.config(), facts)
    wants_probe = strategy == "portfolio" or automatic.needs_probe(config, facts, strategy)
    chosen = automatic.choose(config, facts, strategy, probe)
    vars(settings.now).update({name: chosen[name] for name in config.auto if name in chosen})
    settings.limit(strategy)
    used = settings.config(auto=())

    counts_on_lines = _counts_on_lines(used)
    keeps_lines = not facts.traits.stochastic and (counts_on_lines or not facts.has_opponent)
    infers_max_return = "max_return" in config.auto and used.solver and used.tactics
    is_read = used.learn_rollouts or infers_max_return
    rules = Rules.of(used)._replace(
        needs_listed=_needs_listed(used, facts, strategy),
        needs_one_player=facts.takes_turns and counts_on_lines,
        needs_every_step=used.learn_rollouts or used.final_choice == "line",
        wants_line=strategy != "frontier" and (keeps_lines or is_read),
        wants_features=strategy == "frontier",
    )
    return Plan(
        used,
        strategy,
        _evaluator(used, facts, rules) if strategy == "mcts" else "rollout",
        rules,
        keeps_lines,
        facts.policy,
        infers_max_return,
        needs_probe=wants_probe and probe is None,
        dropped=tuple(settings.dropped.items()),
    )


def _strategy(config: SearchConfig, facts: Facts) -> StrategyName:
    if config.selection == "frontier":
        return "frontier"
    is_asked = config.selection == "portfolio" and config.algorithm not in ("leaf", "root")
    is_free = not facts.has_opponent and automatic.leaves_strategy_open(config, facts)
    if facts.actions == "box" and (is_asked or is_free):
        return "shooting"
    if is_asked:
        return "expected improvement" if facts.traits.samples else "portfolio"
    if not is_free or facts.traits.stochastic:
        return "mcts"
    if facts.traits.awaits:  # The portfolio's probe would make calls that nobody asked for.
        return "mcts" if facts.actions == "listed" else "expected improvement"
    return "mcts" if facts.traits.samples else "portfolio"


def _evaluator(config: SearchConfig, facts: Facts, rules: Rules) -> EvaluatorName:
    traits = facts.traits
    if config.algorithm in ("leaf", "root"):
        return "leaf" if config.algorithm == "leaf" else "root"
    if config.fan_out > 1:
        return "fan-out"
    if traits.awaits or facts.expansion_workers:
        return "rollout"
    if facts.policy.takes_batches and not config.rollout_steps:
        return "batch"
    # The last two go by the clock, in the size of their tasks and in the steps that they replay.
    if config.reproducible or config.env_steps or traits.samples:
        return "rollout"
    if facts.workers:
        is_open = (config.algorithm, config.parallelism, config.max_depth) == ("wu-uct", None, None)
        return "subtree" if is_open else "rollout"
    is_alone = facts.may_fuse and config.parallelism in (None, 1)
    return "fused" if is_alone and can_fuse(config, traits, rules) else "rollout"


def can_fuse(config: SearchConfig, traits: Traits, rules: Rules) -> bool:
    """Given a plain simulator, and one simulation in flight. It makes no keys as it goes."""
    is_direct = not (traits.players or rules.holds or rules.needs_one_player)
    return (
        is_direct and config.selection == "ucb" and not (traits.stochastic or config.transpositions)
    )


def _counts_on_lines(config: Any) -> bool:
    is_planner = config.selection in ("frontier", "portfolio")
    return bool(is_planner or config.backup == "best" or config.final_choice == "line")


def _needs_listed(config: SearchConfig, facts: Facts, strategy: StrategyName) -> bool:
    """Would sampled actions change the plan? If not, paid calls need not be made again."""
    if facts.traits.samples:
        return False
    about_draws = (limits.SAMPLED, limits.NO_BOX, limits.PAID_DRAWS)
    is_limited = any(any(_broken(row, config)) for row in LIMITS if row.when in about_draws)
    return is_limited or strategy == "portfolio" or not facts.traits.awaits


class _Settings:
    """The settings on their way from those given to those used."""

    def __init__(self, config: SearchConfig, facts: Facts) -> None:
        self._given, self._facts = config, facts
        self.now = SimpleNamespace(**vars(config))
        self.dropped: dict[str, str] = {}

    def config(self, **changes: Any) -> SearchConfig:
        fields = {**vars(self.now), **changes}
        return self._given if fields == vars(self._given) else SearchConfig(**fields)

    def limit(self, strategy: StrategyName, only: str | None = None) -> None:
        """In the table's order, so that a row sees what those before it have changed."""
        situation = self._situation(strategy)
        for row in LIMITS:
            for name, used in list(_broken(row, self.now)) if situation[row.when] else ():
                if only in (None, name):
                    self._give_way(row, name, used)
                    situation = self._situation(strategy)

    def _give_way(self, row: Limit, name: str, used: Any) -> None:
        if self._is_users(name):
            given = f"{name}={getattr(self._given, name)!r}"
            if row.refuses:
                raise ConfigError(
                    f"{given} {row.reason}, and {self._facts.name} is searched with {row.when}: "
                    f"use {name}={used!r}"
                )
            self.dropped[name] = f"{given} is not used with {row.when}, since {row.reason}"
        setattr(self.now, name, used)

    def _is_users(self, name: str) -> bool:
        given = self._given
        if name in given.auto or name in self._facts.policy.recommended:
            return False
        is_pinned = bool(given.auto) and name in AUTOMATIC
        return is_pinned or getattr(given, name) != _DEFAULTS[name]

    def _situation(self, strategy: StrategyName) -> dict[str, bool]:
        now, facts, traits = self.now, self._facts, self._facts.traits
        is_duel = facts.takes_turns and not (
            traits.players or traits.stochastic or traits.awaits or traits.samples
        )
        holds = now.action_repeat > 1 or now.life_penalty is not None
        return {
            limits.CHANCE: traits.stochastic and strategy != "shooting",
            limits.OPPONENT: traits.has_opponent or bool(traits.players),
            limits.SAMPLED: traits.samples,
            limits.NO_BOX: traits.samples and facts.actions != "box",
            limits.AWAITS: traits.awaits,
            limits.PAID_DRAWS: traits.awaits and traits.samples,
            limits.NO_DUEL: not is_duel or _counts_on_lines(now),
            limits.NARROWED: bool(holds or now.max_width or now.min_prior),
            limits.NO_PRIOR: not facts.policy.has_prior,
            limits.NO_VALUE: not facts.policy.has_value,
            limits.NO_ROLLOUTS: not now.rollout_steps,
            limits.NO_SOLVER: not now.solver,
            limits.TWO_POOLS: bool(facts.expansion_workers),
            limits.PUCT: now.selection == "puct",
            limits.SEQUENTIAL: now.algorithm == "uct",
            limits.TREE_PARALLEL: now.algorithm == "tree",
            limits.NOT_TREE_PARALLEL: now.algorithm != "tree",
            limits.LEAF_OR_ROOT: now.algorithm in ("leaf", "root"),
            limits.ROOT_PARALLEL: now.algorithm == "root",
            limits.FRONTIER: strategy == "frontier",
            limits.NOT_FRONTIER: strategy != "frontier",
            limits.PORTFOLIO: strategy == "portfolio",
            limits.IMPROVEMENT: strategy == "expected improvement",
            limits.SHOOTING: strategy == "shooting",
            limits.SHOOTING_BY_CHANCE: strategy == "shooting" and traits.stochastic,
            limits.BEST_LINE: strategy != "mcts" and not traits.stochastic,
            limits.NO_DESCENT: strategy != "mcts",
        }


def _broken(row: Limit, settings: Any) -> Iterator[tuple[str, Any]]:
    """The settings that the row does not allow as they are, each with the value to use."""
    for entry in row.settings.split():
        name, _, value = entry.partition("=")
        now = getattr(settings, name)
        if str(now) == value if value else now != _DEFAULTS[name]:
            yield name, _DEFAULTS[name]
    yield from ((n, value) for n, value in row.fixed.items() if getattr(settings, n) != value)
