"""The checks that only `check_env` runs. Each public function is a `Call`."""

from statistics import mean
from time import perf_counter
from typing import Any, NamedTuple

from wuuct.checks.differences import first_difference, is_proof
from wuuct.checks.findings import Finding
from wuuct.checks.walks import Step, Walk, Walker, portrait
from wuuct.contracts.environment import Action, Environment
from wuuct.contracts.sampling import Sampled, are_drawn, unboxed
from wuuct.states.digests import digest
from wuuct.states.generators import reseed_generators
from wuuct.states.global_generators import modules_with_generators
from wuuct.states.transport import Frozen, freeze
from wuuct.tasks.messages import Stop
from wuuct.tasks.simulator import Simulator
from wuuct.tasks.stepping import NUMBER_THE_PLAYERS, any_actions, any_answer, choices_or_draw

WALK_SECONDS = 0.1
MAX_ACTIONS_TRIED = 64


class Sample(NamedTuple):
    """A state that one process reached, and how it went on there without a restore."""

    snapshot: Frozen
    actions: list[Action]
    key: object
    walk: Walk


def _env_and_walker(simulator: Simulator) -> tuple[Environment, Walker]:
    env = simulator.problem.subject
    return env, Walker(simulator.problem)


def loaded_generators(simulator: Simulator, stop: Stop) -> frozenset[str]:
    """The host's may include PyTorch, which a worker would take seconds to import for nothing."""
    return frozenset(modules_with_generators())


def take_samples(simulator: Simulator, stop: Stop) -> list[Sample]:
    env, walker = _env_and_walker(simulator)
    samples = []
    for seed, lead in enumerate((0, 1, 3, 8, 25, 60)):
        env.reset(seed)
        steps = walker.walk(seed, WALK_SECONDS, lead).steps
        if any_actions(env) and not (steps and steps[-1].after is None):
            state = freeze(env.snapshot())
            actions, key = choices_or_draw(env), env.key()
            samples.append(Sample(state, actions, key, walker.walk(seed, WALK_SECONDS)))
    return samples


def replay_samples(simulator: Simulator, stop: Stop, samples: list[Sample]) -> list[Finding]:
    """In another process than `take_samples`."""
    env, walker = _env_and_walker(simulator)
    findings = []
    for sample in reversed(samples):
        walker.rewind(sample.snapshot)
        actions, key = choices_or_draw(env), env.key()
        again = walker.rewind(sample.snapshot).replay(sample.walk)
        if difference := first_difference(sample.walk, again):
            problem = f"a replay in another process differed: {difference.text}"
            remedy = "save all that reset() and step() change, and keep none of it in globals"
            is_sure = is_proof(difference, walker, sample.snapshot, sample.walk)
            return [Finding("error" if is_sure else "warning", "restore", problem, remedy)]
        if actions != sample.actions:
            problem = "legal_actions() comes in another order in another process"
            findings.append(Finding("warning", "actions", problem, "sort it; sets have no order"))
        if key != sample.key:
            problem = "key() of the same state differs in another process, so resume may miss it"
            remedy = "write a key() of plain values, without hash(), id() or time stamps"
            findings.append(Finding("warning", "key", problem, remedy))
    return findings


def check_independence(simulator: Simulator, stop: Stop, samples: list[Sample]) -> list[Finding]:
    env, walker = _env_and_walker(simulator)
    for sample in samples:
        snapshot = walker.rewind(sample.snapshot).env.snapshot()
        saved = digest(snapshot)
        for method, fault in (("snapshot", "returns"), ("restore", "adopts")):
            walker.walk(0, WALK_SECONDS, 20)
            if digest(snapshot) != saved:
                problem = f"a snapshot changed during later steps: {method}() {fault} live state"
                return [Finding("error", "independence", problem, f"copy it in {method}()")]
            env.restore(snapshot)
    return []


def check_actions(simulator: Simulator, stop: Stop, samples: list[Sample]) -> list[Finding]:
    env, walker = _env_and_walker(simulator)
    findings = []
    for sample in samples:
        legal = any_actions(walker.rewind(sample.snapshot).env)
        if not isinstance(legal, Sampled) and len(legal) > len(sample.actions):
            problem = "legal_actions() repeats an action, which skews rollouts"
            findings.append(Finding("warning", "actions", problem, "list each once"))
        deadline = perf_counter() + WALK_SECONDS
        for action in [] if are_drawn(sample.actions) else sample.actions[:MAX_ACTIONS_TRIED]:
            walker.rewind(sample.snapshot)
            try:
                _, done = any_answer(env, action, env.step(action))
            except Exception as error:
                return [_illegal_action(action, error)]
            if done and any_actions(env):
                findings.append(_ACTIONS_AFTER_END)
            if perf_counter() > deadline:
                break
        steps = walker.rewind(sample.snapshot).replay(sample.walk).steps
        if steps and steps[-1].after is None and any_actions(env):
            findings.append(_ACTIONS_AFTER_END)
    return findings


_ACTIONS_AFTER_END = Finding(
    "warning",
    "actions",
    "legal_actions() is not empty after the end, so search cannot refuse a finished episode",
    "return [] once the episode is over",
)


def _illegal_action(action: Action, error: Exception) -> Finding:
    problem = f"the legal action {action!r:.40} raised {type(error).__name__}: {error}"
    return Finding("error", "actions", problem, "list only actions that step() takes")


def check_players(name: str, steps: list[Step]) -> list[Finding]:
    counts = [len(step.reward) for step in steps if isinstance(step.reward, tuple)]
    for step in steps:
        player, action = step.after.player if step.after else 0, f"{name}.step({step.action!r:.40})"
        if isinstance(step.reward, tuple) and len(step.reward) != counts[0]:
            problem = f"{action} gave {len(step.reward)} rewards, and an earlier step {counts[0]}"
            return [Finding("error", "step", problem, "give one for each player, with every step")]
        is_told = counts or any(each.reward for each in steps)
        if is_told and player >= (counts[0] if counts else 2):
            problem = f"after {action}, player() is {player}, who has no reward"
            return [Finding("error", "step", problem, NUMBER_THE_PLAYERS)]
    return []


def check_seeding(simulator: Simulator, stop: Stop, samples: list[Sample]) -> list[Finding]:
    env, walker = _env_and_walker(simulator)
    findings = []
    reseed_generators(walker.problem.generators, 7)
    env.reset(7)
    start, first = portrait(env), walker.walk(0, WALK_SECONDS)
    reseed_generators(walker.problem.generators, 7)
    env.reset(7)
    if portrait(env) != start or walker.replay(first).steps != first.steps:
        problem = "reset(seed) does not repeat its episode"
        findings.append(Finding("warning", "reset", problem, "reset all state, and use the seed"))
    for sample in samples if env.stochastic else ():
        before = portrait(walker.rewind(sample.snapshot).env)
        env.reseed(1)
        if portrait(env) != before:
            remedy = "replace the generator only, and do not reset"
            return [
                *findings,
                Finding("error", "randomness", "reseed() moves the position", remedy),
            ]
    return findings


def measure_costs(simulator: Simulator, stop: Stop, samples: list[Sample]) -> dict[str, Any]:
    env, walker = _env_and_walker(simulator)
    costs: dict[str, list[float]] = {"step": [], "snapshot": [], "restore": []}
    for sample in samples:
        for _ in range(3):
            began = perf_counter()
            walker.rewind(sample.snapshot)
            restored = perf_counter()
            freeze(env.snapshot())
            costs["restore"].append(restored - began)
            costs["snapshot"].append(perf_counter() - restored)
        costs["step"] += _step_seconds(walker.rewind(sample.snapshot).env, sample.walk)
    return {
        **{f"{name}_seconds": mean(seconds) for name, seconds in costs.items() if seconds},
        "snapshot_bytes": round(mean(len(sample.snapshot) for sample in samples)),
    }


def _step_seconds(env: Environment, original: Walk) -> list[float]:
    seconds = []
    for step in original.steps:
        if not isinstance(legal := any_actions(env), Sampled) and step.action not in legal:
            break
        action, began = unboxed(step.action), perf_counter()
        _, done = env.step(action)
        seconds.append(perf_counter() - began)
        if done:
            break
    return seconds
