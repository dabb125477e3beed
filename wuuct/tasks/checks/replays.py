"""The quick checks: the faults that would make a plan wrong in silence."""

from contextlib import suppress
from time import perf_counter

from wuuct.contracts.environment import Environment, overrides
from wuuct.contracts.findings import Finding
from wuuct.contracts.pickling import Frozen, attributes, freeze
from wuuct.tasks.checks.walks import (
    Portrait,
    Walk,
    attribute_digests,
    difference,
    global_generators_seeded,
    portrait,
    replay,
    rewind,
    walk,
)
from wuuct.tasks.messages import Failure, Stop
from wuuct.tasks.runner import Runner
from wuuct.tasks.stepping import legal_actions

QUICK_SECONDS = 0.02
MAX_WALKS = 12

LiveState = tuple[Frozen, Portrait]


def live_state(env: Environment) -> LiveState | None:
    """The caller's state, read without a step. None if no episode is under way."""
    try:
        try:
            if not legal_actions(env):
                return None
        except AttributeError:
            return None  # reset() has not yet made the attributes.
        seen = portrait(env)
        return freeze(env.snapshot()), seen
    except Exception as error:
        raise Failure.of(error, f"reading {env.display_name()} failed").exception() from error


def check_replays(
    runner: Runner, stop: Stop, live: LiveState | None, seconds: float = QUICK_SECONDS
) -> list[Finding]:
    """A `Call`. Walks from the live state, or from a fresh episode, and replays each walk."""
    env = runner.env
    if live is None:
        env.reset(0)
        snapshot = freeze(env.snapshot())
    else:
        snapshot, expected = live
        if portrait(rewind(env, snapshot, None), expected.observation is not None) != expected:
            problem = "a copy restored from the live state shows other actions or observations"
            return [Finding("error", "transfer", problem, "save the whole state in snapshot()")]
    deadline = perf_counter() + seconds
    varied = False
    for seed in range(MAX_WALKS):
        own_seed = seed if env.stochastic else None
        before = attribute_digests(rewind(env, snapshot, own_seed))
        first = walk(env, seed, seconds / 4)
        again = replay(rewind(env, snapshot, own_seed), first)
        if again != first and (finding := _explain(env, snapshot, seed, first, again, before)):
            return [finding]
        other = replay(rewind(env, snapshot, seed + 1000), first)
        varied = varied or other.steps != first.steps or (other != first and _plain(env))
        if varied and not env.stochastic:
            problem = f"stochastic is False, yet after reseeding, {difference(first, other)}"
            return [Finding("error", "randomness", problem, "set stochastic = True")]
        if perf_counter() > deadline or stop():
            break
    if env.stochastic and not varied and not _reseed_has_effect(env, snapshot):
        problem = "stochastic is True, but reseed() changes nothing, so search would see the future"
        remedy = "make reseed(seed) replace the generator, or set stochastic = False"
        return [Finding("error", "randomness", problem, remedy)]
    return []


def _plain(env: Environment) -> bool:
    """Is the key known to be blind to the generators' states and seeds?"""
    return not any(overrides(env, method) for method in ("reseed", "snapshot", "key"))


def _explain(
    env: Environment,
    snapshot: Frozen,
    seed: int,
    first: Walk,
    again: Walk,
    before: dict[str, bytes],
) -> Finding | None:
    """Why a replay differed: the global generator, a private one, or state that is not saved."""
    after = attribute_digests(rewind(env, snapshot, seed if env.stochastic else None))
    unsaved = [name for name in after if after[name] != before.get(name)]

    def replayed(own_seed: int | None, global_seed: int) -> Walk:
        with global_generators_seeded(global_seed):
            return replay(rewind(env, snapshot, own_seed), first)

    def settled_by(own_seed: int | None) -> bool:
        """Do equal seeds give equal walks, where some other seeds do not?"""
        walks = [(replayed(own_seed, n), replayed(own_seed, n)) for n in range(6)]
        distinct = any(one != walks[0][0] for one, _ in walks) or first != walks[0][0]
        return all(one == other for one, other in walks) and distinct

    if not unsaved and settled_by(seed if env.stochastic else None):
        return Finding(
            "warning" if env.stochastic else "error",
            "randomness",
            "step() draws from the global random generator",
            "set stochastic = True, and draw from a generator kept in an attribute",
        )
    if again.steps == first.steps:
        return None  # Only the key differs, as a time stamp would make it.
    if not unsaved and not env.stochastic and settled_by(seed + 1000):
        problem = f"stochastic is False, yet a generator decides: {difference(first, again)}"
        return Finding("error", "randomness", problem, "set stochastic = True")
    suspects = f" (not restored: {', '.join(unsaved)})" if unsaved else ""
    return Finding(
        "error",
        "restore",
        f"a replay after restore() went another way: {difference(first, again)}",
        f"save and restore all that step() changes{suspects}, and seed all chance in reseed()",
    )


def _reseed_has_effect(env: Environment, snapshot: Frozen) -> bool:
    states = []
    for seed in (1, 2):
        state = [freeze(rewind(env, snapshot, seed).snapshot())]
        for value in attributes(env).values():
            with suppress(Exception):
                state.append(freeze(value))
        states.append([part if isinstance(part, bytes) else part.data for part in state])
    return states[0] != states[1]
