"""Playing many levels on all cores, and saving as it goes."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from time import perf_counter

from wuuct import registry
from wuuct.checks.quick import quick_check
from wuuct.contracts.environment import Environment, overrides, passed
from wuuct.contracts.policy import Policy
from wuuct.contracts.validation import check_integer
from wuuct.errors import ConfigError, InvalidEnvironmentError
from wuuct.files import require_writable
from wuuct.passrate.playing import bot_config, moves_allowed, play_level
from wuuct.passrate.records import Bots, Features, LevelRecord, Play, first_difference
from wuuct.passrate.storage import File
from wuuct.planning.blocking import run
from wuuct.plugins import load_policy
from wuuct.states.digests import digest
from wuuct.states.transport import Frozen, freeze, thaw
from wuuct.tasks.messages import Call
from wuuct.tasks.model import Model
from wuuct.workers.briefing import Briefing
from wuuct.workers.options import WorkerOptions
from wuuct.workers.sizing import usable_cores

Levels = Iterable[str | os.PathLike[str]] | Mapping[str, Environment | Callable[[], Environment]]

_PLAYS_PER_TASK = 5
_SAVING_SHARE = 0.05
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
) -> Features:
    """Let the bots play each level. Blocks.

    Args:
        levels: Ids or level files; or a mapping from names to environments or their factories.
        output: Finished levels are saved here, and not played again unless they have changed.
        policy: The bots' prior and rollout policy. None takes the environment's `base_policy()`.
        workers: Processes. None uses all cores, and 0 starts none.
        progress: Gets the plays done and the plays in all.
    """
    bots = bots or Bots()
    count = usable_cores() if workers is None else check_integer("workers", workers, 0)
    if output is not None:
        require_writable(Path(output))
    packed, fingerprints = _pack_levels(levels, bots)
    with closing(thaw(next(iter(packed.values())))) as first:
        chosen = policy or first.base_policy()
        guide = load_policy(chosen)
        model = Model(first, guide, bot_config(first, guide, bots))
        guide.prepare(first, model.config)
        settings = dataclasses.asdict(model.config)
        search = {name: value for name, value in settings.items() if name not in _NOT_THE_BOTS_OWN}
        # Left out while they are off, so that files from before they existed still resume.
        for name in ("transpositions", "learn_rollouts", "tactics", "auto"):
            if not search[name]:
                del search[name]
        search["policy"] = (
            Path(chosen).name if isinstance(chosen, str | os.PathLike) else type(guide).__name__
        )
        records = _earlier_records(output, bots, search)
        wanted = {
            name: level
            for name, level in packed.items()
            if name not in records or records[name].fingerprint != fingerprints[name]
        }
        names, next_save = [*records, *packed], 0.0

        def save() -> None:
            nonlocal next_save
            began = perf_counter()
            if output is not None:
                in_order = {name: records[name] for name in names if name in records}
                Features(bots, search, in_order).save(output)
            next_save = began + (perf_counter() - began) / _SAVING_SHARE

        def finish(name: str, plays: dict[int, list[Play]]) -> None:
            records[name] = LevelRecord(fingerprints[name], plays)
            if perf_counter() > next_save:
                save()

        def report(done: int) -> None:
            if progress is not None:
                progress(done + (len(packed) - len(wanted)) * bots.plays, len(packed) * bots.plays)

        if wanted:
            try:
                run(_play(wanted, model, bots, count, finish, report))
            finally:
                if records:
                    save()
    return Features(bots, search, {name: records[name] for name in packed})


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


def _pack_levels(levels: Levels, bots: Bots) -> tuple[dict[str, Frozen], dict[str, str]]:
    """Build every level first, so that a bad one is reported before any is played."""
    if not isinstance(levels, Mapping):
        levels = named_factories([levels] if isinstance(levels, str | os.PathLike) else levels)
    if not levels:
        raise ConfigError("there are no levels to play")
    packed, fingerprints = {}, {}
    for name, level in levels.items():
        made = level if isinstance(level, Environment) else level()
        with closing(thaw(freeze(made))) as env:
            env.reset(0)
            if passed(env) is None:
                raise InvalidEnvironmentError(
                    f"{env.display_name()} cannot say whether a level was passed: give it passed()"
                )
            packed[str(name)] = freeze(env)
            state = env.snapshot() if overrides(env, "snapshot") else None
            fingerprints[str(name)] = digest((env.key(), state, moves_allowed(env, bots))).hex()
        if made is not level:
            made.close()
    return packed, fingerprints


def _earlier_records(
    output: File | None, bots: Bots, search: dict[str, object]
) -> dict[str, LevelRecord]:
    if output is None or not Path(output).exists():
        return {}
    earlier = Features.load(output)
    difference = first_difference(
        {**earlier.search, **dataclasses.asdict(earlier.bots)},
        {**search, **dataclasses.asdict(bots)},
    )
    if difference:
        raise ConfigError(
            f"{output} was played with {difference}: repeat that, or name another file"
        )
    return dict(earlier.levels)


async def _play(
    levels: dict[str, Frozen],
    model: Model,
    bots: Bots,
    count: int,
    finish: Callable[[str, dict[int, list[Play]]], None],
    report: Callable[[int], None],
) -> None:
    numbers = range(bots.plays)
    parts = [numbers[start : start + _PLAYS_PER_TASK] for start in numbers[::_PLAYS_PER_TASK]]
    jobs: Iterator[tuple[str, range]] = itertools.product(levels, parts)
    running: dict[int, tuple[str, range]] = {}
    arrived: dict[str, dict[range, dict[int, list[Play]]]] = {}
    done = 0
    workers = await WorkerOptions(count).build(model)
    try:
        briefing = Briefing(model.env, watches=False)
        await workers.start()
        briefing.settle(model.env, is_inline=not count)
        await quick_check(model, workers, briefing)
        with closing(workers.channel()) as channel:
            channel.brief = briefing.read(model.env, None, ()).brief
            while True:
                report(done)
                for name, part in itertools.islice(jobs, max(1, 2 * count) - len(running)):
                    call = Call(play_level, (levels[name], name, bots, part))
                    running[channel.submit(call)] = name, part
                if not running:
                    return
                answer = await channel.receive()
                assert answer is not None
                name, part = running.pop(answer[0])
                done += len(part)
                arrived.setdefault(name, {})[part] = answer[1]
                if len(arrived[name]) == len(parts):
                    pieces = arrived.pop(name)
                    finish(
                        name,
                        {
                            b: [p for each in parts for p in pieces[each][b]]
                            for b in bots.simulations
                        },
                    )
    finally:
        await workers.close()
