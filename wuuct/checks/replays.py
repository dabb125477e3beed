"""What a copy does to show that it can be trusted. The coroutines are tasks for a worker."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any

from wuuct.checks.differences import Difference, first_difference, gap_between, is_proof, loose_view
from wuuct.checks.findings import OUTSIDE_THE_STATE, Finding
from wuuct.checks.live import MAX_WALKS, QUICK_FORKS, LiveWalk
from wuuct.checks.walks import Effort, Portrait, Timer, Walk, Walker, attribute_digests, portrait
from wuuct.contracts.adapter import Adapter
from wuuct.contracts.environment import Environment, overrides
from wuuct.replicas.guarding import lacks_equality
from wuuct.replicas.specs import surroundings_of
from wuuct.states.attributes import attributes
from wuuct.states.draws import drawn_since, look
from wuuct.states.generators import generators_in
from wuuct.states.transport import Blob, Frozen, freeze
from wuuct.tasks.simulator import Simulator

_OTHER_SEED = 1000
_SEEDS_TO_FIND_CHANCE = 24
_TURNS_TO_TRUST_A_SEED = 4
_FEW_STEPS = 40
"""Until so many have been compared, the check takes more than its usual time."""
_MOST_WEIGHED = 6
"""Of differences under chance, which take a tenth of a second each."""
_LIVE = "the live environment"


async def check_own_walks(
    simulator: Simulator,
    live: tuple[Frozen, Portrait] | None,
    effort: Effort,
) -> Finding | None:
    """Walk from the live state, or from a fresh episode, and replay each walk."""
    problem, seconds, timer = simulator.problem, effort.seconds, Timer(effort.seconds)
    walker, env = Walker(problem, effort.observes, effort.inspects), problem.subject
    if live is None:
        env.reset(0)
        start = problem.save()
    else:
        start, expected = live
        if gap_between(portrait(walker.rewind(start).env, effort.observes), expected):
            return _explain_transfer(expected, env)
    varied, doubt, made, patience = False, None, 0, Timer(3 * seconds)
    for seed in range(2 * MAX_WALKS):
        walk = walker.rewind(start).walk(seed, seconds / 10)
        again = walker.rewind(start).replay(walk)
        if difference := first_difference(walk, again):
            return _explain(walker, start, walk, difference)
        if seed < 4 or not seed % 4 or problem.generators:
            effect = _effect_of_chance(walker, start, walk)
            if effect and not env.stochastic:
                return _undeclared_chance(walker, effect)
            varied = varied or bool(effect)
        if not (doubt and env.stochastic):  # It takes long to weigh a difference under chance.
            found = _compare(walker, start, walk, "one that never is", effort, 3)
            if found and found.severity == "error":
                return found
            doubt = doubt or found
        made += len(walk.steps)
        if (timer if made >= _FEW_STEPS else patience).is_up:
            break
    is_too_soon = made < _FEW_STEPS and seed < 3 and overrides(env, "reseed")
    is_seeded = varied or problem.generators or is_too_soon or not env.stochastic
    if not (is_seeded or _reseed_has_effect(walker, start) or _draws_globally(walker, start)):
        text = "stochastic is True, but reseed() changes nothing, so search would see the future"
        remedy = "make reseed(seed) replace the generator, or set stochastic = False"
        if not surroundings_of(env).uses_a_global_generator():
            return Finding("error", "randomness", text, remedy)
        text = "stochastic is True, but no walk met any chance that search can replace"
        remedy = f"unless it is rare and comes from a global generator, {remedy}"
        return doubt or Finding("warning", "randomness", text, remedy)
    return doubt


async def check_live_walks(
    simulator: Simulator,
    start: Frozen,
    walks: list[LiveWalk],
    effort: Effort,
) -> Finding | None:
    """Replay what the live environment itself did."""
    walker = Walker(simulator.problem, effort.observes, effort.inspects)
    doubts: list[Finding] = []
    for own, walk in walks:
        shares = len(walks) if own else QUICK_FORKS
        found = _compare(walker, own or start, walk, _LIVE, effort, shares)
        # A slight difference must not hide a large one.
        if found and found.severity == "error":
            return found
        doubts += filter(None, [found])
        if walker.reseeds and len(doubts) >= (_MOST_WEIGHED if effort.inspects else 1):
            break
    return next(iter(doubts), None)


def _compare(
    walker: Walker, start: Frozen, walk: Walk, real: str, effort: Effort, shares: int
) -> Finding | None:
    again = walker.rewind(start).replay(walk, restores=True, seconds=effort.seconds / shares)
    if (difference := first_difference(walk, again)) is None:
        if walker.reseeds or (name := loose_view(walk, again)) is None:
            return None
        text = f"{name} is a view of a library's memory, and does not follow it in a copy"
        return Finding("warning", "restore", text, "read that from its owner each time")
    env, names = walker.env, difference.attributes
    if not (env.stochastic or difference.is_error) and _follows_its_seed(walker, start, walk):
        return _undeclared_chance(walker, difference.text)
    text = f"a copy that is saved and restored differs from {real}: {difference.text}"
    text += f", and they differ in {names}" if names and not isinstance(env, Adapter) else ""
    remedy = _remedy_for_a_copy(env, in_one_process=real != _LIVE)
    if difference.is_error:
        return Finding("error", "step", text, remedy)
    if (effort.inspects or not walker.reseeds) and is_proof(difference, walker, start, walk):
        return Finding("error", "restore", text, remedy)
    doubt = "perhaps only by chance" if difference.is_large else "by little"
    return Finding("warning", "restore", f"{text}, {doubt}", f"if that matters, {remedy}")


def _remedy_for_a_copy(env: Environment, in_one_process: bool) -> str:
    if isinstance(env, Adapter):
        return "write a wuuct.Environment with snapshot() and restore()"
    if overrides(env, "snapshot"):
        remedy = (
            "save all that step() changes in snapshot(), and let restore() fill arrays in place"
        )
    else:
        remedy = (
            "write a snapshot() that pickle keeps whole, such as the moves so far, and restore()"
        )
    if env.stochastic:
        remedy += "; a restore() that replays moves must also replay each call of reseed(), "
        remedy += "which must seed every generator that they draw from"
    else:  # A replay from one seed would hide it for good.
        remedy += "; if a library has chance, set stochastic = True and write reseed()"
    if not in_one_process:
        remedy += "; keep all that step() reads in attributes that pickle keeps"
        if overrides(env, "snapshot"):
            remedy += "; if its simulator is a global one, reset it and set workers=1 or more"
    return remedy


def _explain_transfer(expected: Portrait, env: Environment) -> Finding:
    if kind := next(filter(None, map(lacks_equality, expected.actions)), None):
        problem = f"its actions hold {kind.__name__} objects, whose copies are not equal to them"
        remedy = "give that class __eq__ and __hash__, or use numbers, names or tuples as actions"
        return Finding("error", "actions", problem, remedy)
    problem = "a copy restored from the live state shows other actions or observations"
    return Finding("error", "transfer", problem, _remedy_for_a_copy(env, in_one_process=False))


def _effect_of_chance(walker: Walker, start: Frozen, walk: Walk) -> str | None:
    problem, env, other = walker.problem, walker.env, walk.seed + _OTHER_SEED
    if difference := first_difference(walk, _reseeded(walker, start, walk, other)):
        return difference.text
    # Only the default key is known to be blind to the generators' states and seeds.
    is_plain = not any(overrides(env, method) for method in ("reseed", "snapshot", "key"))
    has_generators = problem.generators or generators_in(attributes(env), {id(env)})
    if not (is_plain and problem.has_keys and has_generators):
        return None

    def key(seed: int) -> Hashable:
        _reseeded(walker, start, walk, seed)
        return problem.key()

    outcomes = {other: problem.key(), walk.seed: key(walk.seed)}
    return "the state differed" if _goes_with_the_seed(key, outcomes) else None


def _goes_with_the_seed(outcome: Callable[[int], object], two: dict[int, Any]) -> bool:
    """Back and forth between two seeds, since a state may merely have no stable bytes."""
    one, other = two.values()
    turns = [*two.items()] * _TURNS_TO_TRUST_A_SEED
    return one != other and all(outcome(seed) == expected for seed, expected in turns)


def _reseeded(walker: Walker, start: Frozen, walk: Walk, seed: int) -> Walk:
    """Also where no chance is declared."""
    usual, walker.reseeds = walker.reseeds, True
    again, walker.reseeds = walker.rewind(start).replay(walk, seed), usual
    return again


def _follows_its_seed(walker: Walker, start: Frozen, walk: Walk) -> bool:
    """One seed gives one outcome, and some other seed another."""

    def steps(seed: int) -> object:
        return _reseeded(walker, start, walk, seed).steps

    first, timer = steps(_OTHER_SEED), Timer(0.2)
    for seed in range(_OTHER_SEED + 1, _OTHER_SEED + _SEEDS_TO_FIND_CHANCE):
        if (other := steps(seed)) != first:
            return _goes_with_the_seed(steps, {_OTHER_SEED: first, seed: other})
        if timer.is_up:
            break
    return False


def _undeclared_chance(walker: Walker, effect: str) -> Finding:
    cause = "it and the global random generator" if walker.problem.generators else "it"
    problem = f"stochastic is False, yet after reseeding {cause}, {effect}"
    return Finding("error", "randomness", problem, "set stochastic = True")


def _explain(walker: Walker, start: Frozen, walk: Walk, difference: Difference) -> Finding:
    """Why a replay from the same snapshot differed: a generator, or state that is not saved."""
    env = walker.env
    before = attribute_digests(walker.rewind(start).env)
    walker.replay(walk)
    after = attribute_digests(walker.rewind(start).env)
    unsaved = sorted(name for name in after if after[name] != before.get(name))
    if not (env.stochastic or unsaved) and _follows_its_seed(walker, start, walk):
        return _undeclared_chance(walker, difference.text)
    remedy = f"save and restore all that step() changes (not restored: {', '.join(unsaved)})"
    remedy = remedy if unsaved else OUTSIDE_THE_STATE
    problem = f"a replay after restore() went another way: {difference.text}"
    if env.stochastic and not unsaved:
        problem += ", most likely by a generator that reseed() does not reach"
    return Finding("error", "restore", problem, remedy)


def _reseed_has_effect(walker: Walker, start: Frozen) -> bool:
    env, states = walker.env, []
    for seed in (1, 2):
        walker.rewind(start).problem.seed_chance(seed)
        parts, state = attributes(env), []
        for value in (walker.problem.save(), *parts.values(), generators_in(parts, {id(env)})):
            with suppress(Exception):
                state.append(part.data if isinstance(part := freeze(value), Blob) else part)
        states.append(state)
    return states[0] != states[1]


def _draws_globally(walker: Walker, start: Frozen) -> bool:
    """A `restore` that sets a global generator has hidden such draws from the worker so far."""
    for seed in range(4):
        walker.rewind(start)
        before = look()
        walker.walk(seed, 0.0)
        if drawn_since(before):
            return True
    return False
