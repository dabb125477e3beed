"""Choosing a way of copying that the comparison bears out."""

import dataclasses
import logging
from contextlib import closing, suppress
from time import perf_counter
from typing import NamedTuple

from wuuct.checks.comparison import ChangedLiveState, Comparison, OnlyTheCopyRaises
from wuuct.checks.findings import OUTSIDE_THE_STATE, Finding
from wuuct.checks.walks import Effort
from wuuct.contracts.adapter import declared
from wuuct.contracts.environment import AsyncEnvironment, Environment
from wuuct.contracts.policy import Policy
from wuuct.errors import InvalidEnvironmentError, SimulationError, WuuctError
from wuuct.replicas.model import Model
from wuuct.replicas.tracking import CopyTracker
from wuuct.workers.base import Workers
from wuuct.workers.inline import InlineWorkers

logger = logging.getLogger("wuuct")

_OF_COPIES = ("restore", "transfer", "step")
"""The checks that another way of copying may pass."""
_QUICK_SECONDS = 0.005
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


async def quick_check(model: Model, usual: Verdict, may_go_inline: bool, effort: Effort) -> Verdict:
    """Refuse an environment whose copies would mislead the search.

    One that raises, crashes or hangs misleads nobody: the search reports that when it meets it.
    """
    name = model.env.display_name()
    try:
        verdict = await best_way(model, usual, may_go_inline, effort)
    except ChangedLiveState:
        raise
    except OnlyTheCopyRaises as error:
        return usual._replace(finding=dataclasses.replace(error.finding, severity="warning"))
    except (WuuctError, TimeoutError) as error:
        reason = str(error).partition("\n")[0] or f"it took over {effort.limit:g} s"
        level = logging.WARNING if isinstance(error, TimeoutError) else logging.INFO
        logger.log(level, "The check of %s was cut short: %s", name, reason)
        return usual
    if (finding := verdict.finding) and is_refusal(finding):
        raise InvalidEnvironmentError(f"{name} fails its check: {finding}")
    return verdict


async def best_way(model: Model, usual: Verdict, may_go_inline: bool, effort: Effort) -> Verdict:
    """The usual copies if they are right, or else the first other way that is."""
    env, (workers, tracker, _) = model.env, usual
    failure = finding = None
    try:
        finding = await _judge(env, usual, effort)
    except WuuctError as error:
        if (
            workers.count
            and isinstance(error, SimulationError)
            and await _is_right_inline(model, effort)
        ):
            problem = "in another process, " + str(error).partition("\n")[0]
            remedy = (
                "move the script's classes and settings to a module, make a library's objects in "
                "reset() and not as a module's variables, or use workers=0"
            )
            return usual._replace(finding=Finding("warning", "step", problem, remedy))
        if workers.count or isinstance(error, ChangedLiveState):
            raise
        failure = error
    if not (failure or _may_be_of_the_copy(finding)):
        return usual._replace(finding=finding)

    # A copy may have cached something of an earlier level. Inline, the new one is a deep copy.
    tracker.renew()
    if await _is_right(env, usual, effort):
        tracker.renews = True
        return usual._replace(finding=None)
    # Only steps that have crashed no worker are taken in this process.
    if workers.count and finding and is_refusal(finding):
        if await _is_right_inline(model, effort):
            problem = f"in another process, {finding.problem}"
            remedy = (
                "if a library draws random numbers, set stochastic = True and give it a seed in "
                "reseed(); or else keep all that step() depends on in attributes, or use workers=0"
            )
            return usual._replace(finding=Finding("error", finding.check, problem, remedy))
    elif workers.count or tracker.copies_deeply:
        may_go_inline = False
    if may_go_inline and (inline := await _inline_if_right(model, effort, deeply=True)):
        return inline._replace(finding=_deep_copies_needed(finding or failure))
    if failure:
        raise failure
    return usual._replace(finding=finding)


def is_refusal(finding: Finding) -> bool:
    """A step that raises misleads nobody, since the search reports it."""
    return finding.severity == "error" and finding.check != "step"


def _may_be_of_the_copy(finding: Finding | None) -> bool:
    """What is outside may soon be used up, and then every way of copying would seem right."""
    return bool(finding and finding.check in _OF_COPIES and finding.remedy != OUTSIDE_THE_STATE)


async def _inline_if_right(model: Model, effort: Effort, deeply: bool) -> Verdict | None:
    way = Verdict(InlineWorkers(model), CopyTracker(model.env, watches=True, deeply=deeply))
    with suppress(InvalidEnvironmentError):
        await way.workers.start()
    way.tracker.settle(model.env, is_inline=True)
    if await _is_right(model.env, way, effort):
        return way
    await way.workers.close()
    return None


async def _is_right_inline(model: Model, effort: Effort) -> bool:
    if inline := await _inline_if_right(model, effort, deeply=False):
        await inline.workers.close()
    return inline is not None


def _deep_copies_needed(cause: Finding | Exception | None) -> Finding:
    text = cause.problem if isinstance(cause, Finding) else str(cause).partition("\n")[0]
    return Finding(
        "warning",
        "restore",
        f"it is searched with deep copies, with no workers and no kept subtree, since {text}",
        "to have those, write snapshot() and restore() so that pickle loses nothing",
    )


def thorough(effort: Effort) -> Effort:
    limit = max(effort.limit, 40 * _THOROUGH_SECONDS)
    return effort._replace(
        seconds=max(effort.seconds, _THOROUGH_SECONDS), limit=limit, is_quick=False
    )


async def _judge(env: Environment, way: Verdict, effort: Effort) -> Finding | None:
    """A second, longer look confirms a difference, and explains it."""
    finding, only_suspects = await _compare(env, way, effort)
    if _may_be_of_the_copy(finding):
        with suppress(TimeoutError):
            closer, _ = await _compare(env, way, thorough(effort)._replace(inspects=True))
            return closer if closer or only_suspects else finding
    return finding


async def _is_right(env: Environment, way: Verdict, effort: Effort) -> bool:
    try:
        for each in (effort, thorough(effort)):
            if (await _compare(env, way, each))[0]:
                return False
    except ChangedLiveState:
        raise
    except (WuuctError, TimeoutError):
        return False
    return True


async def _compare(env: Environment, way: Verdict, effort: Effort) -> tuple[Finding | None, bool]:
    with closing(Comparison(env, way.tracker, effort)) as comparison:
        finding = await comparison.finding(way.workers, perf_counter() + effort.limit)
    if not (finding or comparison.is_whole):
        way.tracker.do_without_comparison(env)
    return finding, comparison.only_suspects
