"""The check of an async environment. Calls cost money and need not repeat, so none is replayed."""

import asyncio
from random import Random
from statistics import mean
from time import perf_counter

from wuuct.checks.findings import CheckReport, Finding, finding_from
from wuuct.checks.thorough import check_players
from wuuct.checks.walks import Step, portrait
from wuuct.contracts.environment import Environment
from wuuct.replicas.twins import twin_of
from wuuct.states.digests import digest
from wuuct.states.transport import Frozen, freeze, thaw
from wuuct.tasks.messages import Failure
from wuuct.tasks.stepping import any_actions, any_answer, awaited, random_action

MAX_CALLS = 8


async def check_async(live: Environment, timeout: float) -> CheckReport:
    costs: dict[str, list[float]] = {"step": [], "snapshot": [], "restore": []}
    try:
        first = freeze(live.snapshot())
        async with asyncio.timeout(timeout):
            findings = await _walk(live, first, costs)
    except TimeoutError:
        problem = f"{MAX_CALLS} steps took over {timeout:g} s"
        findings = [Finding("error", "step", problem, "make step() return, or raise the timeout")]
    except Exception as error:
        text = Failure.of(error, f"checking {live.display_name()} failed").text
        findings = [finding_from("step", text, "fix that line")]
    if not all(costs.values()):
        return CheckReport(findings=tuple(findings))
    seconds = {f"{name}_seconds": mean(each) for name, each in costs.items()}
    return CheckReport(findings=tuple(findings), snapshot_bytes=len(first), **seconds)


async def _walk(live: Environment, state: Frozen, costs: dict[str, list[float]]) -> list[Finding]:
    rng, steps, seen, start = Random(0), list[Step](), portrait(live), digest(live.snapshot())
    for _ in range(MAX_CALLS):
        env, began = twin_of(live), perf_counter()
        env.restore(thaw(state))
        costs["restore"].append(perf_counter() - began)
        if portrait(env) != seen or digest(env.snapshot()) != digest(thaw(state)):
            problem = "a copy that is restored from a snapshot shows another state"
            return [
                Finding("error", "restore", problem, "save and restore all that step() changes")
            ]
        if not (actions := any_actions(env)):
            break
        action, began = await awaited(random_action(actions, rng)), perf_counter()
        reward, done = any_answer(env, action, await awaited(env.step(action)))
        costs["step"].append((stepped := perf_counter()) - began)
        state = freeze(env.snapshot())
        costs["snapshot"].append(perf_counter() - stepped)
        if digest(live.snapshot()) != start:
            problem = "a step of a copy changed the live environment's state"
            return [Finding("error", "independence", problem, "assign all of it in restore()")]
        steps.append(Step(action, reward, None if done else (seen := portrait(env))))
        if done:
            break
    if not steps:
        return [Finding("error", "actions", "no action is legal", "call reset() first")]
    return check_players(live.display_name(), steps)
