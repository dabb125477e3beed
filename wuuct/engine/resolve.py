"""From the settings and what is known of the problem to a plan. Only this chooses or refuses."""

import math
from types import SimpleNamespace
from typing import Any

from wuuct.contracts.config import AUTOMATIC, Inferred, SearchConfig
from wuuct.engine import automatic
from wuuct.engine.limits import ABOUT_SAMPLING, DEFAULTS, LIMITS, WIDENING, Case, Limit
from wuuct.engine.plan import EvaluatorName, Facts, Plan, StrategyName
from wuuct.engine.probe import Probe
from wuuct.errors import ConfigError
from wuuct.tasks.messages import Rules
from wuuct.tasks.traits import Traits


def resolve(config: SearchConfig, facts: Facts, probe: Probe | None = None) -> Plan:
    """A pure function. Resolving the plan's own config again changes nothing."""
    if was_inferred := isinstance(config.max_return, Inferred):
        config = config.replace(max_return=None)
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

    counts_on_lines = Case(used, facts, strategy).counts_on_lines
    keeps_lines = not facts.traits.stochastic and (counts_on_lines or not facts.has_opponent)
    # Where the guess fails, proofs are dropped, and RootP could not make its workers' again.
    may_infer = (was_inferred or "max_return" in config.auto) and used.algorithm != "root"
    infers_max_return = may_infer and used.solver and used.tactics
    is_read = used.learn_rollouts or infers_max_return
    rules = Rules.of(used)._replace(
        needs_listed=_needs_listed(config, used, facts, strategy),
        needs_one_player=facts.takes_turns and counts_on_lines,
        needs_every_step=used.learn_rollouts or used.final_choice == "line",
        wants_line=strategy != "frontier" and (keeps_lines or is_read),
        end_from=-math.inf if keeps_lines else math.inf,
        wants_features=strategy == "frontier",
    )
    return Plan(
        used,
        strategy,
        _evaluator(used, facts, rules) if strategy == "mcts" else "rollout",
        rules,
        keeps_lines,
        facts,
        infers_max_return,
        expects_ends="rollout_steps" in config.auto and automatic.rolls_out_to_the_end(probe),
        needs_probe=wants_probe and probe is None,
        dropped=tuple(settings.dropped.items()),
    )


def is_given(config: SearchConfig, name: str) -> bool:
    """A plain config cannot tell a default that was written out from one that was not."""
    is_pinned = bool(config.auto) and name in AUTOMATIC
    return name not in config.auto and (is_pinned or getattr(config, name) != DEFAULTS[name])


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


def _needs_listed(
    given: SearchConfig, used: SearchConfig, facts: Facts, strategy: StrategyName
) -> bool:
    """Would sampled actions change the plan? If not, paid calls need not be made again."""
    if facts.traits.samples:
        return False
    is_limited = any(any(row.broken_by(used)) for row in LIMITS if row.when in ABOUT_SAMPLING)
    is_widened = any(getattr(given, n) != getattr(used, n) for n in WIDENING)
    changes = is_limited or is_widened or strategy == "portfolio" or used.algorithm == "leaf"
    return changes or not facts.traits.awaits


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
        case = Case(self.now, self._facts, strategy)
        for row in [row for row in LIMITS if only in row.settings] if only else LIMITS:
            for name, used in row.broken_by(self.now) if row.when.holds(case) else ():
                if only in (None, name):
                    self._give_way(row, name, used)

    def _give_way(self, row: Limit, name: str, used: Any) -> None:
        given, policy = f"{name}={getattr(self._given, name)!r}", self._facts.policy
        if (is_users := self._is_users(name)) and row.refuses:
            raise ConfigError(
                f"{given} {row.reason}, and {self._facts.name} is searched with "
                f"{row.when.text}: use {name}={used!r}"
            )
        if is_users or (row.refuses and policy.config_is_given and name in policy.recommended):
            reason = "it " * row.refuses + row.reason
            self.dropped[name] = f"{given} is not used with {row.when.text}, since {reason}"
        setattr(self.now, name, used)

    def _is_users(self, name: str) -> bool:
        return name not in self._facts.policy.recommended and is_given(self._given, name)
