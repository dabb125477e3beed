"""The settings that make no sense somewhere. The manual's table is made from this one."""

from typing import Any, NamedTuple

# What a search can meet. Each completes "With …" in the manual, and in a warning.
CHANCE = "chance (stochastic steps)"
OPPONENT = "an opponent"
SAMPLED = "sampled actions"
NO_BOX = "sampled actions, unless the root's are a Box"
AWAITS = "steps that await"
PAID_DRAWS = "sampled actions and steps that await"
NO_DUEL = "anything but two players, one reward, no chance, plain steps and listed actions"
NARROWED = "action_repeat, life_penalty, max_width or min_prior"
NO_PRIOR = "a policy with no prior"
NO_VALUE = "a policy with no value"
NO_ROLLOUTS = "rollout_steps=0"
NO_SOLVER = "solver=False"
TWO_POOLS = "expansion workers"
PUCT = "selection='puct'"
SEQUENTIAL = "algorithm='uct'"
TREE_PARALLEL = "algorithm='tree'"
NOT_TREE_PARALLEL = "any other algorithm than 'tree'"
LEAF_OR_ROOT = "algorithm='leaf' or 'root'"
ROOT_PARALLEL = "algorithm='root'"
FRONTIER = "the frontier"
NOT_FRONTIER = "any other search than the frontier"
PORTFOLIO = "the portfolio"
IMPROVEMENT = "expected improvement"
SHOOTING = "shooting"
SHOOTING_BY_CHANCE = "shooting and chance"
BEST_LINE = "any search for the best line, and no chance"
NO_DESCENT = "any search for the best line"


class Limit(NamedTuple):
    when: str
    settings: str
    """Names, for any value but the default; or name=value."""
    reason: str
    refuses: bool = False
    """It would mislead, or cannot be done. Otherwise the search goes on without the setting."""
    fixed: dict[str, Any] = {}  # noqa: RUF012
    """Settings that can have only this value."""


_OPTIMISM = "backup=best selection=frontier selection=portfolio final_choice=line"

LIMITS = (
    Limit(CHANCE, f"{_OPTIMISM} solver", "would count on luck", refuses=True),
    Limit(OPPONENT, _OPTIMISM, "would count on the opponent's help", refuses=True),
    Limit(
        SAMPLED,
        "selection=puct selection=frontier min_prior fan_out algorithm=root",
        "needs listed actions",
        refuses=True,
    ),
    Limit(AWAITS, "fan_out algorithm=root", "needs plain steps, in workers", refuses=True),
    Limit(PORTFOLIO, "rollout_steps=0", "leaves no line to improve", refuses=True),
    Limit(LEAF_OR_ROOT, "selection=frontier selection=portfolio", "they are rules of descent"),
    Limit(TREE_PARALLEL, "selection=frontier", "it is a rule of descent"),
    Limit(
        NO_DESCENT,
        "exploration exploration_scale expand_probability widening widening_exponent fan_out "
        "value_mix virtual_visits tactics",
        "only descent has these",
    ),
    Limit(
        BEST_LINE, "", "it plays its best line", fixed={"backup": "best", "final_choice": "line"}
    ),
    Limit(
        PORTFOLIO,
        "max_depth max_width min_prior max_return",
        "its rollouts always learn, and its graph search tries every action of each state once",
        fixed={"transpositions": True, "learn_rollouts": True},
    ),
    Limit(
        FRONTIER,
        "",
        "every step is a node, and each layer merges equal states",
        fixed={"rollout_steps": 0, "transpositions": True},
    ),
    Limit(
        IMPROVEMENT,
        "algorithm=tree max_width solver transpositions learn_rollouts",
        "its forecasts choose every draw",
    ),
    Limit(
        SHOOTING,
        "algorithm=tree max_depth max_width solver transpositions learn_rollouts",
        "it grows no tree",
    ),
    Limit(
        SHOOTING_BY_CHANCE,
        "",
        "a plan is only an estimate",
        fixed={"backup": "mean", "final_choice": "value"},
    ),
    Limit(NOT_FRONTIER, "novelty", "nothing ranks by it"),
    Limit(NO_BOX, "action_repeat", "nothing tells whether a held action stays legal"),
    Limit(PAID_DRAWS, "learn_rollouts", "it would pay for three draws to use one"),
    Limit(NO_PRIOR, "min_prior", "all actions are alike"),
    Limit(NO_VALUE, "value_mix", "there is nothing to mix"),
    Limit(NO_ROLLOUTS, "value_mix learn_rollouts", "there are no rollouts"),
    Limit(NO_DUEL, "tactics", "it looks for wins that one side can force on the other"),
    Limit(NARROWED, "tactics", "it tries every single step"),
    Limit(NO_SOLVER, "max_return", "it serves only proofs"),
    Limit(PUCT, "expand_probability", "an untried action competes by its prior"),
    Limit(CHANCE, "fan_out", "one draw of an action is not its value"),
    Limit(TWO_POOLS, "fan_out", "one task would both expand and simulate"),
    Limit(LEAF_OR_ROOT, "fan_out", "they make their own tasks"),
    Limit(ROOT_PARALLEL, "", "visits are shared out evenly", fixed={"final_choice": "value"}),
    Limit(SEQUENTIAL, "parallelism", "one simulation is in flight"),
    Limit(NOT_TREE_PARALLEL, "virtual_loss virtual_visits", "there is no virtual loss"),
)
