"""The full check of an environment, in two worker processes."""

from collections.abc import Callable
from typing import Any

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Environment, require_environment
from wuuct.contracts.errors import WuuctError
from wuuct.contracts.findings import CheckReport, Finding
from wuuct.contracts.policy import Policy
from wuuct.planning.blocking import run
from wuuct.tasks.checks import replays, thorough
from wuuct.tasks.messages import Call
from wuuct.tasks.model import Model
from wuuct.workers.base import Workers
from wuuct.workers.options import WorkerOptions

_REPLAY_SECONDS = 0.5


class _Observer(Policy):
    """With the plain policy, an adapter may stop keeping what `observe` needs."""


def check_env(env: Environment, *, timeout: float = 60.0) -> CheckReport:
    """Test whether search can trust `env`, which is left untouched. Blocks for a few seconds.

    `timeout` limits each of the checks, so that a hang is a finding too.
    """
    return run(_check(require_environment(env), timeout))


async def _check(env: Environment, timeout: float) -> CheckReport:
    model = Model(env, _Observer(), SearchConfig())
    workers = await WorkerOptions(1, expansion_workers=1, task_timeout=timeout).build(model)
    findings: list[Finding] = []
    costs: dict[str, Any] = {}
    stage = "transfer"
    try:
        await workers.start()
        live = replays.live_state(env)
        stage = "step"
        costs = await _run_checks(workers, live, findings)
    except WuuctError as error:
        problem, _, remedy = str(error).partition("\n")[0].rpartition(": ")
        if "\n" in str(error):  # The user's own exception, with its traceback.
            problem = f"{problem}: {remedy}"
            remedy = "fix that line, or leave the action out of legal_actions()"
        findings.append(Finding("error", stage, problem, remedy))
    finally:
        await workers.close()
    return CheckReport(findings=tuple(dict.fromkeys(findings)), **costs)


async def _run_checks(
    workers: Workers, live: replays.LiveState | None, findings: list[Finding]
) -> dict[str, Any]:
    """Add to `findings`, and return the costs."""

    async def ask(function: Callable[..., Any], *arguments: Any, other: bool = False) -> Any:
        return await workers.call(Call(function, arguments), expansion=other)

    findings += await ask(replays.check_replays, live, _REPLAY_SECONDS)
    samples = await ask(thorough.take_samples)
    if not samples:
        problem = "no action is legal after reset()"
        findings.append(Finding("error", "actions", problem, "start a new episode in reset()"))
        return {}
    # Every other replay would differ for the same reason.
    if not findings:
        findings += await ask(thorough.replay_samples, samples, other=True)
        findings += await ask(thorough.check_seeding, samples)
    findings += await ask(thorough.check_independence, samples)
    findings += await ask(thorough.check_actions, samples)
    costs: dict[str, Any] = await ask(thorough.measure_costs, samples)
    return costs
