"""The check that a planner runs at start-up."""

import asyncio
import logging
from contextlib import closing
from functools import partial
from typing import Any

from wuuct.checks.findings import Finding
from wuuct.checks.replays import check_replays, check_witness, live_state
from wuuct.contracts.adapter import declared
from wuuct.contracts.environment import AsyncEnvironment, Environment
from wuuct.contracts.policy import Policy
from wuuct.errors import InvalidEnvironmentError, WuuctError
from wuuct.replicas.copies import local_copies
from wuuct.replicas.model import Model
from wuuct.replicas.specs import CopySpec
from wuuct.replicas.tracking import CopyTracker
from wuuct.tasks.messages import Call, Failure
from wuuct.workers.base import Workers
from wuuct.workers.threads import in_thread

logger = logging.getLogger("wuuct")

QUICK_SECONDS = 0.02
PATIENCE_SECONDS = 3.0


async def quick_check(model: Model, workers: Workers, tracker: CopyTracker) -> None:
    """Refuse an environment whose copies would mislead the search.

    One that raises, crashes or hangs misleads nobody: the search reports that when it meets it.
    """
    env = model.env
    if declared(env).skips_start_up_trials or isinstance(env, AsyncEnvironment):
        return
    try:
        async with asyncio.timeout(PATIENCE_SECONDS):
            findings = await check_copies(model, workers, tracker, QUICK_SECONDS)
    except (WuuctError, TimeoutError) as error:
        reason = str(error).partition("\n")[0] or f"it took over {PATIENCE_SECONDS:g} s"
        level = logging.WARNING if isinstance(error, TimeoutError) else logging.INFO
        logger.log(level, "The start-up check of %s was cut short: %s", env.display_name(), reason)
        return
    for finding in findings:
        if finding.severity == "error":
            raise InvalidEnvironmentError(f"{env.display_name()} fails its check: {finding}")
        logger.warning("%s: %s", env.display_name(), finding)


def spec_for_checks(env: Environment, tracker: CopyTracker) -> CopySpec:
    """The checks judge the environment by what it declares."""
    spec = tracker.read(env, None, ()).spec
    return spec._replace(traits=spec.traits._replace(watches_generators=False))


async def check_copies(
    model: Model, workers: Workers, tracker: CopyTracker, seconds: float
) -> list[Finding]:
    """A worker replays its own walks. Then a copy in this process replays one of them."""
    env, observed = model.env, type(model.policy) is not Policy
    live = await in_thread(partial(live_state, env, observed))
    spec = await in_thread(partial(spec_for_checks, env, tracker))
    call = Call(check_replays, (live, observed, seconds))
    findings: list[Finding]
    if workers.count:
        if live is None:
            tracker.distrust_first_copy()  # The check resets it.
        findings, witness = await workers.call(call, spec)
        if witness is not None and not findings:
            # Only now, since these steps have crashed no worker.
            call = Call(check_witness, (witness,))
            findings += await in_thread(partial(_run_here, call, model, spec))
    else:
        findings, _ = await in_thread(partial(_run_here, call, model, spec))
    return list(findings)


def _run_here(call: Call, model: Model, spec: CopySpec) -> Any:
    with closing(local_copies(model)) as copies:
        (result,) = copies.answer(CopySpec(spec.traits), [call], lambda: False)
    if isinstance(result, Failure):
        raise result.exception()
    return result
