"""Choosing a way of copying that the comparison bears out."""

import logging
from contextlib import closing, suppress
from time import perf_counter
from typing import NamedTuple

from wuuct.checks.comparison import ChangedLiveState, Comparison
from wuuct.checks.findings import Finding
from wuuct.checks.walks import Effort
from wuuct.contracts.adapter import declared
from wuuct.contracts.environment import AsyncEnvironment, Environment
from wuuct.contracts.policy import Policy
from wuuct.errors import InvalidEnvironmentError, WuuctError
from wuuct.replicas.model import Model
from wuuct.replicas.tracking import CopyTracker
from wuuct.workers.base import Workers
from wuuct.workers.inline import InlineWorkers

logger = logging.getLogger("wuuct")

_QUICK_SECONDS = 0.007
_THOROUGH_SECONDS = 0.3
"""Another way of copying may be much slower, and must get as far as the one that failed."""


class Verdict(NamedTuple):
    """What to search with."""

    workers: Workers
    tracker: CopyTracker
    finding: Finding | None = None


def is_checked(env: Environment) -> bool:
    return not (declared(env).skips_start_up_trials or isinstance(env, AsyncEnvironment))


def quick_effort(policy: Policy) -> Effort:
    return Effort(type(policy) is not Policy, _QUICK_SECONDS)


async def quick_check(model: Model, usual: Verdict, may_go_inline: bool) -> Verdict:
    """Refuse an environment whose copies would mislead the search.

    One that raises, crashes or hangs misleads nobody: the search reports that when it meets it.
    """
    name, effort = model.env.display_name(), quick_effort(model.policy)
    try:
        verdict = await best_way(model, usual, may_go_inline, effort)
    except ChangedLiveState:
        raise
    except (WuuctError, TimeoutError) as error:
        reason = str(error).partition("\n")[0] or f"it took over {effort.limit:g} s"
        level = logging.WARNING if isinstance(error, TimeoutError) else logging.INFO
        logger.log(level, "The check of %s was cut short: %s", name, reason)
        return usual
    if (finding := verdict.finding) and finding.severity == "error" and finding.check != "step":
        raise InvalidEnvironmentError(f"{name} fails its check: {finding}")
    return verdict


async def best_way(model: Model, usual: Verdict, may_go_inline: bool, effort: Effort) -> Verdict:
    """The usual copies if they are right; else the first other way that is, with a warning."""
    env, (workers, tracker, _) = model.env, usual
    failure = finding = None
    try:
        finding = await _compare(env, usual, effort)
    except WuuctError as error:
        if workers.count or isinstance(error, ChangedLiveState):
            raise
        failure = error
    if not (failure or (finding and finding.check in ("restore", "transfer", "step"))):
        return usual._replace(finding=finding)

    # A copy may have cached something of an earlier level. Inline, the new one is a deep copy.
    tracker.renew()
    if await _is_right(env, usual, effort):
        tracker.renews = True
        return usual._replace(finding=None)
    is_grave = finding and finding.severity == "error" and finding.check != "step"
    if may_go_inline and not tracker.copies_deeply and (is_grave or not workers.count):
        deep = Verdict(InlineWorkers(model), CopyTracker(env, watches=True, deeply=True))
        with suppress(WuuctError):
            await deep.workers.start()
            deep.tracker.settle(env, is_inline=True)
            if await _is_right(env, deep, effort):
                return deep._replace(finding=_deep_copies_needed(finding or failure))
        await deep.workers.close()
    if failure:
        raise failure
    if is_grave:
        with suppress(WuuctError, TimeoutError):
            named = await _compare(env, usual, _thorough(effort)._replace(inspects=True))
            finding = named if named and named.severity == "error" else finding
    return usual._replace(finding=finding)


def _deep_copies_needed(cause: Finding | Exception | None) -> Finding:
    text = cause.problem if isinstance(cause, Finding) else str(cause).partition("\n")[0]
    return Finding(
        "warning",
        "restore",
        f"it is searched with deep copies, with no workers and no kept subtree, since {text}",
        "to have those, write snapshot() and restore() so that pickle loses nothing",
    )


def _thorough(effort: Effort) -> Effort:
    return effort._replace(seconds=max(effort.seconds, _THOROUGH_SECONDS))


async def _is_right(env: Environment, way: Verdict, effort: Effort) -> bool:
    effort = effort._replace(weighs_chance=False)
    try:
        return not (await _compare(env, way, effort) or await _compare(env, way, _thorough(effort)))
    except ChangedLiveState:
        raise
    except (WuuctError, TimeoutError):
        return False


async def _compare(env: Environment, way: Verdict, effort: Effort) -> Finding | None:
    with closing(Comparison(env, way.tracker, effort)) as comparison:
        finding = await comparison.finding(way.workers, perf_counter() + effort.limit)
    if not (finding or comparison.is_whole):
        way.tracker.do_without_comparison(env)
    return finding
