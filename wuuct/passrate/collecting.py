"""Playing many levels on all cores, and saving as it goes."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import aclosing, closing
from functools import partial
from pathlib import Path
from typing import Any

from wuuct import registry
from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Environment, overrides, passed
from wuuct.contracts.policy import Policy
from wuuct.contracts.validation import check_integer
from wuuct.errors import ConfigError, InvalidEnvironmentError
from wuuct.passrate.ledger import Ledger, Level
from wuuct.passrate.measuring import measure_level
from wuuct.passrate.playing import bot_config, moves_allowed, play_level
from wuuct.passrate.records import POLICY, Bots, Features, Play
from wuuct.passrate.storage import File
from wuuct.planning.jobs import job_workers
from wuuct.plugins import load_policy
from wuuct.replicas.model import Model
from wuuct.states.attributes import attributes
from wuuct.states.digests import digest
from wuuct.states.transport import freeze, thaw
from wuuct.support.files import require_writable
from wuuct.support.fingerprints import fingerprint, fingerprint_of, policy_fingerprint
from wuuct.tasks.messages import Call
from wuuct.workers.loops import run

Levels = Iterable[str | os.PathLike[str]] | Mapping[str, Environment | Callable[[], Environment]]

_PLAYS_PER_TASK = 5
_NOT_THE_BOTS_OWN = (
    "simulations",
    "seconds",
    "env_steps",
    "max_depth",
    "max_width",
    "seed",
    "max_snapshot_bytes",
)


def features(
    levels: Levels,
    output: File | None = None,
    *,
    bots: Bots | None = None,
    policy: Policy | File | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    extended: bool = False,
) -> Features:
    """Let the bots play each level. Blocks.

    Args:
        levels: Ids or level files; or a mapping from names to environments or their factories.
        output: Finished levels are saved here, and not played again unless they, their code or
            the policy have changed.
        policy: The bots' prior and rollout policy. None takes the environment's `base_policy()`.
        workers: Processes. None uses all cores, and 0 starts none.
        progress: Gets the plays done and the plays in all.
        extended: Also measure what differs between levels that the bots fail alike.
    """
    bots = bots or Bots()
    if workers is not None:
        check_integer("workers", workers, 0)
    if output is not None:
        require_writable(Path(output))
    packed = _pack_levels(levels, bots)
    with closing(thaw(next(iter(packed.values())).frozen)) as first:
        chosen = policy or first.base_policy()
        guide = load_policy(chosen)
        marks = {POLICY: policy_fingerprint(guide)}
        model = Model(first, guide, bot_config(first, guide, bots))
        guide.prepare(first, model.config)
        name = Path(chosen).name if isinstance(chosen, str | os.PathLike) else type(guide).__name__
        ledger = Ledger(output, bots, {**_settings(model.config), "policy": name, **marks}, packed)
        wanted = {
            name: parts
            for name, level in packed.items()
            if (parts := _calls(name, level, bots, ledger, extended))
        }

        def report(done: int) -> None:
            if progress is not None:
                progress(done + (len(packed) - len(wanted)) * bots.plays, len(packed) * bots.plays)

        if wanted:
            try:
                run(_play(wanted, model, workers, ledger, report))
            finally:
                ledger.save()
    return ledger.features(packed)


def level_name(id: str) -> str:
    """What a table of players' rates calls it: a file's name without its suffix, or the id."""
    return Path(id).stem if id.lower().endswith(".toml") else id


def named_factories(ids: Iterable[File], **options: object) -> dict[str, Callable[[], Environment]]:
    factories: dict[str, Callable[[], Environment]] = {}
    for id in [os.fspath(each) for each in ids]:
        if level_name(id) in factories:
            raise ConfigError(f"two levels are named {level_name(id)!r}: rename one")
        factories[level_name(id)] = partial(registry.make, id, **options)
    return factories


def _pack_levels(levels: Levels, bots: Bots) -> dict[str, Level]:
    """Build every level first, so that a bad one is reported before any is played."""
    if not isinstance(levels, Mapping):
        levels = named_factories([levels] if isinstance(levels, str | os.PathLike) else levels)
    if not levels:
        raise ConfigError("there are no levels to play")
    packed = {}
    for name, level in levels.items():
        made = level if isinstance(level, Environment) else level()
        with closing(thaw(freeze(made))) as env:
            env.reset(0)
            if passed(env) is None:
                raise InvalidEnvironmentError(
                    f"{env.display_name()} cannot say whether a level was passed: give it passed()"
                )
            limit = moves_allowed(env, bots)
            older = _first_formats_digest(env, limit)
            packed[str(name)] = Level(freeze(env), fingerprint_of(fingerprint(made), limit), older)
        if made is not level:
            made.close()
    return packed


def _first_formats_digest(env: Environment, limit: int) -> str:
    """What files of format 1 know a level by. The default key was a plain digest then."""
    state = env.snapshot() if overrides(env, "snapshot") else None
    if overrides(env, "key"):
        key = env.key()
    else:
        key = digest(state) if overrides(env, "snapshot") else digest(attributes(env), {id(env)})
    return digest((key, state, limit)).hex()


def _settings(config: SearchConfig) -> dict[str, Any]:
    settings = dataclasses.asdict(config)
    # Left out while they are off, so that files from before they existed still resume.
    off = [n for n in ("transpositions", "learn_rollouts", "tactics", "auto") if not settings[n]]
    return {n: value for n, value in settings.items() if n not in (*_NOT_THE_BOTS_OWN, *off)}


def _calls(name: str, level: Level, bots: Bots, ledger: Ledger, extended: bool) -> list[Call]:
    """For what the ledger lacks of this level."""
    numbers, calls = range(0 if name in ledger.records else bots.plays), []
    for start in numbers[::_PLAYS_PER_TASK]:
        part = numbers[start : start + _PLAYS_PER_TASK]
        calls.append(Call(play_level, (level.frozen, name, bots, part)))
    if extended and name not in ledger.measures:
        calls.append(Call(measure_level, (level.frozen, name, bots)))
    return calls


async def _play(
    wanted: dict[str, list[Call]],
    model: Model,
    workers: int | None,
    ledger: Ledger,
    report: Callable[[int], None],
) -> None:
    async with (
        job_workers(model, workers) as jobs,
        aclosing(jobs(itertools.chain(*wanted.values()))) as results,
    ):
        report(0)
        for number, (name, calls) in enumerate(wanted.items()):
            plays: dict[int, list[Play]] = {}
            measures = None
            for done, call in enumerate(calls, 1):
                if call.function is measure_level:
                    measures = await anext(results)
                else:
                    for bot, part in (await anext(results)).items():
                        plays.setdefault(bot, []).extend(part)
                if done == len(calls):
                    ledger.add(name, plays, measures)
                report(int(ledger.bots.plays * (number + done / len(calls))))
