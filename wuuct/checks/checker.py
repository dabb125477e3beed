"""The full check of an environment, in two worker processes."""

from collections.abc import Callable
from functools import partial
from typing import Any

from wuuct.checks import thorough
from wuuct.checks.awaiting import check_async
from wuuct.checks.comparison import OnlyTheCopyRaises
from wuuct.checks.findings import CheckReport, Finding, finding_from
from wuuct.checks.live import live_state
from wuuct.checks.trust import Verdict, best_way
from wuuct.checks.walks import Effort
from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import AsyncEnvironment, Environment, require_environment
from wuuct.contracts.policy import Policy
from wuuct.errors import WuuctError
from wuuct.replicas.model import Model
from wuuct.replicas.specs import CopySpec
from wuuct.replicas.tracking import CopyTracker
from wuuct.tasks.messages import Call
from wuuct.workers.base import Workers
from wuuct.workers.loops import run
from wuuct.workers.options import WorkerOptions
from wuuct.workers.threads import aside, in_thread

_REPLAY_SECONDS = 0.3


class _Observer(Policy):
    """With the plain policy, an adapter may stop keeping what `observe` needs."""


def check_env(env: Environment, *, timeout: float = 60.0) -> CheckReport:
    """Test whether search can trust `env`, which is left untouched. Blocks for a few seconds.

    `timeout` limits each of the checks, so that a hang is a finding too. An `AsyncEnvironment`
    gets a lighter check, of at most eight calls of `step`.
    """
    if isinstance(require_environment(env), AsyncEnvironment):
        return run(check_async(env, timeout))
    return run(_check(env, timeout))


async def _check(env: Environment, timeout: float) -> CheckReport:
    model = Model(env, _Observer(), SearchConfig())
    workers = await WorkerOptions(1, expansion_workers=1, task_timeout=timeout).build(model)
    findings: list[Finding] = []
    costs: dict[str, Any] = {}
    stage = "transfer"
    try:
        tracker = CopyTracker(env, watches=False)
        await workers.start()
        read = partial(live_state, env, True, False)
        aside(read) if tracker.runs_a_loop else read()
        stage, effort = "step", Effort(True, _REPLAY_SECONDS, timeout + 1, is_quick=False)
        verdict = await best_way(model, Verdict(workers, tracker), True, effort)
        findings += filter(None, [verdict.finding])
        if verdict.workers is not workers:
            await verdict.workers.close()
        spec = (await in_thread(partial(tracker.read, env, None, ()))).spec
        loaded = await workers.call(Call(thorough.loaded_generators, ()), spec)
        spec = spec._replace(traits=spec.traits._replace(draws_from=loaded))
        costs = await _run_checks(env.display_name(), workers, spec, findings)
    except OnlyTheCopyRaises as error:
        findings.append(error.finding)
    except WuuctError as error:
        remedy = "fix that line, or leave the action out of legal_actions()"
        if stage == "transfer":
            remedy = "make the environment survive pickle, or let snapshot() be the moves so far"
        findings.append(finding_from(stage, str(error), remedy))
    finally:
        await workers.close()
    return CheckReport(findings=tuple(dict.fromkeys(findings)), **costs)


async def _run_checks(
    name: str, workers: Workers, spec: CopySpec, findings: list[Finding]
) -> dict[str, Any]:
    """Add to `findings`, and return the costs."""

    async def ask(function: Callable[..., Any], *arguments: Any, other: bool = False) -> Any:
        return await workers.call(Call(function, arguments), spec, expansion=other)

    samples = await ask(thorough.take_samples)
    if not samples:
        problem = "no action is legal after reset()"
        findings.append(Finding("error", "actions", problem, "start a new episode in reset()"))
        return {}
    steps = [step for sample in samples for step in sample.walk.steps]
    findings += thorough.check_players(name, steps)
    # Every other replay would differ for the same reason.
    if not findings:
        findings += await ask(thorough.replay_samples, samples, other=True)
        findings += await ask(thorough.check_seeding, samples)
    findings += await ask(thorough.check_independence, samples)
    findings += await ask(thorough.check_actions, samples)
    costs: dict[str, Any] = await ask(thorough.measure_costs, samples)
    return costs
