"""The check that a planner runs at start-up."""

import asyncio
import logging
from contextlib import closing
from functools import partial
from typing import Any

from wuuct.contracts.errors import InvalidEnvironmentError, WuuctError
from wuuct.tasks.checks.replays import check_replays, live_state
from wuuct.tasks.messages import Call, Failure
from wuuct.tasks.model import Model
from wuuct.workers.base import Workers
from wuuct.workers.threads import in_thread

logger = logging.getLogger("wuuct")

PATIENCE_SECONDS = 3.0


async def quick_check(model: Model, workers: Workers) -> None:
    """Refuse an environment whose copies would mislead the search.

    One that raises, crashes or hangs misleads nobody: the search reports that when it meets it.
    """
    env = model.env
    if env._skips_trials:
        return
    try:
        async with asyncio.timeout(PATIENCE_SECONDS):
            call = Call(check_replays, (await in_thread(partial(live_state, env)),))
            if workers.count:
                findings = await workers.call(call)
            else:
                findings = await in_thread(partial(_run_on_a_copy, call, model))
    except (WuuctError, TimeoutError) as error:
        reason = str(error).partition("\n")[0] or f"it took over {PATIENCE_SECONDS:g} s"
        level = logging.WARNING if isinstance(error, TimeoutError) else logging.INFO
        logger.log(level, "The start-up check of %s was cut short: %s", env.display_name(), reason)
        return
    for finding in findings:
        if finding.severity == "error":
            raise InvalidEnvironmentError(f"{env.display_name()} fails its check: {finding}")
        logger.warning("%s: %s", env.display_name(), finding)


def _run_on_a_copy(call: Call, model: Model) -> Any:
    runner = model.local_runner()
    with closing(runner.env):
        result = runner.answer(call, lambda: False)
    if isinstance(result, Failure):
        raise result.exception()
    return result
