"""The settings that make no sense somewhere. The manual's table is made from this one."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from wuuct.contracts.config import SearchConfig
from wuuct.engine.plan import Facts
from wuuct.tasks.messages import Rules

DEFAULTS = vars(SearchConfig())
WIDENING = "widening", "widening_exponent"


class Case(NamedTuple):
    """One search."""

    now: Any
    """Its settings so far."""
    facts: Facts
    strategy: str

    @property
    def counts_on_lines(self) -> bool:
        is_planner = self.now.selection in ("frontier", "portfolio")
        return bool(is_planner or self.now.backup == "best" or self.now.final_choice == "line")

    @property
    def is_duel(self) -> bool:
        traits = self.facts.traits
        is_plain = not (traits.players or traits.stochastic or traits.awaits or traits.samples)
        return self.facts.takes_turns and is_plain and not self.counts_on_lines


class When(NamedTuple):
    text: str
    """It completes "with …"."""
    holds: Callable[[Case], object]


class Limit(NamedTuple):
    when: When
    settings: str
    """Names, for any value but the default; or name=value."""
    reason: str
    refuses: bool = False
    """It would mislead, or cannot be done. Otherwise the search goes on without the setting."""
    fixed: tuple[tuple[str, Any], ...] = ()
    """Settings that can have only one value."""

    def broken_by(self, settings: Any) -> Iterator[tuple[str, Any]]:
        """The settings that it does not allow as they are, each with the value to use."""
        for entry in self.settings.split():
            name, _, value = entry.partition("=")
            now = getattr(settings, name)
            if str(now) == value if value else now != DEFAULTS[name]:
                yield name, DEFAULTS[name]
        yield from ((n, value) for n, value in self.fixed if getattr(settings, n) != value)


def _strategy(name: str, article: str = "") -> When:
    return When(article + name, lambda case: case.strategy == name)


def _setting(name: str, *values: object) -> When:
    text = f"{name}={' or '.join(map(repr, values))}"
    return When(text, lambda case: getattr(case.now, name) in values)


_CHANCE = When("stochastic steps", lambda c: c.facts.traits.stochastic and c.strategy != "shooting")
_OPPONENT = When("an opponent", lambda c: c.facts.traits.has_opponent or c.facts.traits.players)
_AWAITS = When("steps that await", lambda c: c.facts.traits.awaits)
_SAMPLED = When("sampled actions", lambda c: c.facts.traits.samples)
_NO_BOX = When(
    "sampled actions but for a Box", lambda c: _SAMPLED.holds(c) and c.facts.actions != "box"
)
_PAID_DRAWS = When("draws and steps that await", lambda c: _SAMPLED.holds(c) and _AWAITS.holds(c))
_NOTHING_DRAWN = When(
    "listed actions and no chance", lambda c: not (_SAMPLED.holds(c) or c.facts.traits.stochastic)
)
ABOUT_SAMPLING = _SAMPLED, _NO_BOX, _PAID_DRAWS
_NO_LIVES = When("no lives_left()", lambda c: not c.facts.has_lives)
_NO_FEATURES = When("no novelty_features()", lambda c: not c.facts.has_features)
_HISTORIES = When("descent in OpenSpiel", lambda c: c.strategy == "mcts" and not c.facts.paths_meet)
_DRAWN_ROOT = When("sampled actions at the root", lambda c: c.facts.actions != "listed")
_NO_DUEL = When("anything but a plain zero-sum game for two", lambda c: not c.is_duel)
_NARROWED = When(
    "action_repeat, life_penalty, max_width or min_prior",
    lambda c: Rules.of(c.now).holds or c.now.max_width or c.now.min_prior,
)
_NO_PRIOR = When("a policy that has no prior", lambda c: not c.facts.policy.has_prior)
_NO_VALUE = When("a policy that has no value", lambda c: not c.facts.policy.has_value)
_TWO_POOLS = When("expansion workers", lambda c: c.facts.expansion_workers)
_NO_DESCENT = When("any search but descent", lambda c: c.strategy != "mcts")
_NO_FRONTIER = When("any search but the frontier", lambda c: c.strategy != "frontier")
_BEST_LINE = When(
    "any search but descent or the frontier, and no chance",
    lambda c: c.strategy not in ("mcts", "frontier") and not c.facts.traits.stochastic,
)
_KEEPS_NO_LINE = When(
    "the frontier, but for final_choice='line'",
    lambda c: c.strategy == "frontier" and c.now.final_choice != "line",
)
_NOISY_SHOOTING = When(
    "shooting and chance", lambda c: c.strategy == "shooting" and c.facts.traits.stochastic
)
_PORTFOLIO, _FRONTIER = _strategy("portfolio", "the "), _strategy("frontier", "the ")
_LEAF_OR_ROOT = _setting("algorithm", "leaf", "root")
_SEQUENTIAL = When("algorithm='uct'", lambda c: c.now.algorithm == "uct" and c.now.parallelism != 1)
_NO_VIRTUAL_LOSS = _setting("algorithm", "wu-uct", "uct", "leaf", "root")

_OPTIMISM = "backup=best selection=frontier selection=portfolio final_choice=line"
_OF_WORKERS = "fan_out algorithm=root"
_OF_LISTS = f"selection=puct selection=frontier min_prior {_OF_WORKERS}"
_OF_DESCENT = (
    "exploration exploration_scale expand_probability widening widening_exponent fan_out "
    "value_mix virtual_visits tactics"
)
_OF_A_TREE = "algorithm=tree max_width solver transpositions learn_rollouts"
_BY_LINE = ("backup", "best"), ("final_choice", "line")
_BY_MEAN = ("backup", "mean"), ("final_choice", "value")
_MERGES, _LEARNS = ("transpositions", True), ("learn_rollouts", True)

LIMITS = (
    Limit(_CHANCE, f"{_OPTIMISM} solver", "would count on luck", refuses=True),
    Limit(_OPPONENT, _OPTIMISM, "would count on the opponent's help", refuses=True),
    Limit(_SAMPLED, _OF_LISTS, "needs listed actions", refuses=True),
    Limit(_AWAITS, _OF_WORKERS, "needs plain steps, in workers", refuses=True),
    Limit(_PORTFOLIO, "rollout_steps=0", "leaves no line to improve", refuses=True),
    Limit(_LEAF_OR_ROOT, "selection=frontier selection=portfolio", "those are ways to descend"),
    Limit(_setting("algorithm", "tree"), "selection=frontier", "that is a way to descend"),
    Limit(_NO_DESCENT, _OF_DESCENT, "only descent has it"),
    Limit(_BEST_LINE, "", "it plays its best line", fixed=_BY_LINE),
    Limit(_PORTFOLIO, "max_depth max_width min_prior max_return", "it tries every action"),
    Limit(_PORTFOLIO, "", "it always learns, and expands no state twice", fixed=(_MERGES, _LEARNS)),
    Limit(_FRONTIER, "", "it only grows and merges layers", fixed=(_MERGES, ("rollout_steps", 0))),
    Limit(_FRONTIER, "", "it ranks states by their best line", fixed=_BY_LINE[:1]),
    Limit(_KEEPS_NO_LINE, "", "visits only count expansions", fixed=_BY_MEAN[1:]),
    Limit(_strategy("expected improvement"), _OF_A_TREE, "its forecasts choose every draw"),
    Limit(_strategy("shooting"), f"{_OF_A_TREE} max_depth", "it grows no tree"),
    Limit(_NOISY_SHOOTING, "", "a plan's return is only an estimate", fixed=_BY_MEAN),
    Limit(_NO_FRONTIER, "novelty", "nothing ranks by it"),
    Limit(_NO_FEATURES, "novelty", "all states are alike"),
    Limit(_HISTORIES, "transpositions", "a state's key is its history, so no paths meet"),
    Limit(_DRAWN_ROOT, "expand_probability", "widening decides when to draw"),
    Limit(_NO_BOX, "action_repeat", "nothing tells whether a held action stays legal"),
    Limit(_PAID_DRAWS, "learn_rollouts", "it would pay for three draws to use one"),
    Limit(_NOTHING_DRAWN, " ".join(WIDENING), "there are no draws to limit"),
    Limit(_NO_LIVES, "life_penalty", "no life is ever lost"),
    Limit(_NO_PRIOR, "min_prior", "all actions are alike"),
    Limit(_NO_VALUE, "value_mix", "there is nothing to mix"),
    Limit(_setting("rollout_steps", 0), "value_mix learn_rollouts", "there are no rollouts"),
    Limit(_NO_DUEL, "tactics", "it replays listed moves, for wins that one side can force"),
    Limit(_NARROWED, "tactics", "it tries every single step"),
    Limit(_setting("solver", False), "max_return", "it serves only proofs"),
    Limit(_setting("selection", "puct"), "expand_probability", "new actions compete by prior"),
    Limit(_CHANCE, "fan_out", "one draw of an action is not its value"),
    Limit(_TWO_POOLS, "fan_out", "one task would both expand and simulate"),
    Limit(_LEAF_OR_ROOT, "fan_out", "those make their own tasks"),
    Limit(_setting("algorithm", "root"), "", "visits are shared out evenly", fixed=_BY_MEAN[1:]),
    Limit(_SEQUENTIAL, "parallelism", "one simulation is in flight"),
    Limit(_NO_VIRTUAL_LOSS, "virtual_loss virtual_visits", "only TreeP has a virtual loss"),
)
