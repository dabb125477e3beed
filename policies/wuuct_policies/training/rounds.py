"""Learning by rounds: each round's best student guides the next round's search."""

import asyncio
import dataclasses
import itertools
import math
import re
import statistics
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from pathlib import Path
from random import Random
from time import monotonic
from typing import Any, NamedTuple

import numpy as np
import torch

import wuuct
from wuuct import ConfigError, Environment, SearchConfig
from wuuct.extend import freeze, run, usable_cores, worker_map
from wuuct_policies import interface
from wuuct_policies.metadata import Metadata
from wuuct_policies.onnx_policy import OnnxPolicy
from wuuct_policies.runtime import OnnxModel
from wuuct_policies.training import checkpoint
from wuuct_policies.training.boards import BoardStudent, Design, new_student
from wuuct_policies.training.distill import Distillation, Stage, require_rows
from wuuct_policies.training.export import to_onnx, with_metadata, write_policy
from wuuct_policies.training.fitting import passes, use_fastest_threads, value_scale
from wuuct_policies.training.lessons import Lessons, require_room
from wuuct_policies.training.mirrors import find_mirrors
from wuuct_policies.training.problem import Problem, Seats
from wuuct_policies.training.selfplay import Player, play_lessons, play_match

Jobs = Callable[..., AsyncGenerator[Any]]

CHECKPOINT_SECONDS = 30
_SEARCH = {"selection": "puct", "rollout_steps": 0, "backup": "mean", "final_choice": "visits"}
_MAX_WINDOW = 16
_STATES_PER_JOB = 200
_WEIGHT_DECAY = 0.05
_SEEDS_OF_MATCHES = 2**24


class Round(NamedTuple):
    """A point of the learning curve."""

    number: int
    states: int
    loss: float
    scores: list[float]
    """Of search with this round's student; in a game, against the first search."""
    lead: float | None
    """Over the best student before it."""
    is_kept: bool


@dataclasses.dataclass
class _Progress:
    """What a checkpoint holds beside arrays."""

    curve: list[Round] = dataclasses.field(default_factory=list)
    jobs: int = 0
    """Those of the round under way that have been played."""
    scale: float = 1.0
    design: Design | None = None
    recipe: list[str] = dataclasses.field(default_factory=list)


def learn_by_rounds(
    env: Environment,
    job: Distillation,
    rounds: int,
    configure: Callable[[SearchConfig], SearchConfig],
    output: Path,
    recipe: str,
    stage: Stage,
    show: Callable[[Round], None],
) -> Metadata:
    """Write the best student after each round, and return its metadata with the scores.

    `configure` adds the user's settings to recommended ones.
    """
    school = _School(env, job, configure, output, stage)
    school.resume(recipe)

    async def learn() -> Metadata:
        async with worker_map(env, job.workers) as jobs:
            for earlier in school.progress.curve:
                show(earlier)
            while len(school.progress.curve) < rounds:
                show(await school.one_round(jobs))
            return await school.graduate(jobs)

    try:
        return run(learn())
    except KeyboardInterrupt:
        school.save()
        raise


class _School:
    def __init__(
        self,
        env: Environment,
        job: Distillation,
        configure: Callable[[SearchConfig], SearchConfig],
        output: Path,
        stage: Stage,
    ) -> None:
        self._job, self._configure, self._output, self._stage = job, configure, output, stage
        config = configure(env.recommended_config())
        decided = wuuct.search(env, config, workers=0, simulations=32, seed=0).config
        self._first = Player(None, config.replace(discount=decided.discount))
        self._seats = seats = Seats.of(env)
        problem = Problem.of(env, decided.discount, config.action_repeat)
        shape = list(problem.observe(env).shape)
        require_rows(job, shape, problem)
        if seats.players > 1:
            problem = dataclasses.replace(problem, observation=interface.WITH_PLAYER)
        require_room(_MAX_WINDOW * job.states, problem.observe(env), len(problem.actions))
        self._mirrors = [] if job.by_action else find_mirrors(problem, shape)
        self._packed = freeze((problem, seats, job.max_moves))
        self._design = Design(
            shape, seats.players, job.width, job.by_action, interface.state_count(env)
        )
        solver = decided.solver and not env.stochastic
        self._metadata = dataclasses.replace(
            problem.metadata(1.0, False, []),
            outputs=["logits", "values" if seats.values > 1 else "value"],
            search={**_SEARCH, "solver": solver, **job.recommended},
        )
        self._env = env
        self.progress = _Progress()
        self._window: dict[int, list[Lessons]] = {}
        self._weights: dict[str, Any] = {}
        self._best: bytes | None = None  # Its graph.
        self._saved_at = monotonic()
        fixed = ("env", "observation", "observation_shape", "actions", "discount", "action_repeat")
        self._run = {name: getattr(self._metadata, name) for name in fixed}
        self._run |= {"rounds": True, "width": job.width, "by_action": job.by_action}
        self._run["fingerprint"] = job.origin

    def resume(self, recipe: str) -> None:
        if (path := checkpoint.path_for(self._output)).exists():
            saved, arrays = checkpoint.load(path, self._run)
            try:
                self._restore(saved, arrays)
            except (KeyError, TypeError, ValueError) as error:
                raise ConfigError(f"{path} is damaged ({error!r}): move it away") from error
        # More rounds of the same command give what one longer run would.
        lines = {
            re.sub(r" --rounds[ =]\d+", "", each): each for each in [*self.progress.recipe, recipe]
        }
        self.progress.recipe = list(lines.values())

    def save(self) -> None:
        arrays = {f"weights/{name}": array for name, array in self._weights.items()}
        arrays["best/graph"] = np.frombuffer(self._best or b"", np.uint8)
        for number, parts in self._window.items():
            fields = Lessons.joined(parts)._asdict()
            arrays |= {f"lessons/{number}/{name}": array for name, array in fields.items()}
        checkpoint.write(checkpoint.path_for(self._output), self._run, vars(self.progress), arrays)
        self._saved_at = monotonic()

    async def one_round(self, jobs: Jobs) -> Round:
        progress, number = self.progress, len(self.progress.curve) + 1
        await self._play(jobs, number)
        student, lessons, loss = await self._fit(number)
        samples = lessons.observations[:: max(1, len(lessons.masks) // 256)]
        graph = to_onnx(student, samples, self._metadata.outputs)
        entrant, title = self._player(graph), f"round {number}: match"
        scores = await self._scores(jobs, entrant, self._first, number, title)
        lead = None
        if self._best is not None:
            best = self._player(self._best)
            if self._seats.players == 1:
                ours, theirs = scores, await self._scores(jobs, best, best, number, title)
            elif self._seats.values == 1:
                ours, theirs = await self._scores(jobs, entrant, best, number, title), [0.0]
            else:  # The players' rewards have no fixed sum, so only the same seat compares.
                ours = await self._scores(jobs, entrant, best, number, title)
                theirs = await self._scores(jobs, best, best, number, title)
            lead = statistics.fmean(ours) - statistics.fmean(theirs)
        states = sum(len(part.masks) for part in self._window[number])
        states += progress.curve[-1].states if progress.curve else 0
        done = Round(number, states, loss, scores, lead, lead is None or lead >= 0)
        self._weights = {name: each.numpy().copy() for name, each in student.state_dict().items()}
        self._best = graph if done.is_kept else self._best
        progress.curve, progress.jobs = [*progress.curve, done], 0
        kept = min(_MAX_WINDOW, max(2, math.ceil((number + 1) / 2)))
        self._window = {n: parts for n, parts in self._window.items() if n > number + 1 - kept}
        self.save()
        self._write({})
        return done

    async def graduate(self, jobs: Jobs) -> Metadata:
        """Score the best student, on seeds that no round has used."""
        assert self._best is not None
        best = self._player(self._best)
        players = {
            "random": Player(None, None),
            "first search": self._first,
            "teacher": best,
            "student": best._replace(config=None),
        }
        return self._write(
            {
                name: await self._scores(jobs, player, self._first, 0, f"scoring {name}")
                for name, player in players.items()
            }
        )

    async def _play(self, jobs: Jobs, number: int) -> None:
        job, progress = self._job, self.progress
        player = self._first if self._best is None else self._player(self._best)
        size = min(_STATES_PER_JOB, math.ceil(job.states / 16))
        seeds = (Random(f"{job.seed} {number} {n}") for n in itertools.count(progress.jobs))
        calls = ((self._packed, player, size, s.getrandbits(63)) for s in seeds)
        states = sum(len(part.masks) for part in self._window.get(number, ()))
        with self._stage(f"round {number}: playing", job.states) as report:
            async with aclosing(jobs(play_lessons, calls)) as results:
                while states < job.states:
                    self._window.setdefault(number, []).append(part := await anext(results))
                    states, progress.jobs = states + len(part.masks), progress.jobs + 1
                    report(states, f"state {states:,}")
                    if monotonic() > self._saved_at + CHECKPOINT_SECONDS:
                        self.save()

    async def _fit(self, number: int) -> tuple[torch.nn.Module, Lessons, float]:
        """Goes on from the last student, whether that was kept or not."""
        job, progress = self._job, self.progress
        lessons = Lessons.joined(itertools.chain(*self._window.values()))
        if progress.design is None:
            progress.design = self._design.suited_to(lessons)
            progress.scale = value_scale(lessons.values)
        torch.manual_seed(job.seed + number)
        student = new_student(progress.design, lessons)
        if self._weights:
            student.load_state_dict({n: torch.tensor(each) for n, each in self._weights.items()})
        if isinstance(student, BoardStudent):
            student.planes.meet(lessons.observations)
        cores = usable_cores() if job.workers is None else max(1, job.workers)
        use_fastest_threads(student, lessons.observations, cores)
        scaled = lessons._replace(values=lessons.values / progress.scale)
        losses = passes(student, scaled, job.epochs, job.states, True, _WEIGHT_DECAY, self._mirrors)
        with self._stage(f"round {number}: fitting", job.epochs) as report:
            for epoch in range(1, job.epochs + 1):
                loss = await asyncio.to_thread(losses.__next__)  # The loop has workers to watch.
                report(epoch, f"epoch {epoch}  loss {loss:.3g}")
        return student, lessons, loss

    async def _scores(
        self, jobs: Jobs, entrant: Player, rival: Player, number: int, title: str
    ) -> list[float]:
        job, seats, scores = self._job, self._seats.players, []
        first = (job.seed + number * _SEEDS_OF_MATCHES) * seats
        seeds, size = range(first, first + job.episodes), 2 * seats
        parts = (seeds[start : start + size] for start in range(0, len(seeds), size))
        calls = ((self._packed, entrant, rival, part) for part in parts)
        with self._stage(title, job.episodes) as report:
            async with aclosing(jobs(play_match, calls)) as results:
                async for part in results:
                    scores += part
                    report(len(scores), f"mean score {statistics.fmean(scores):.4g}")
        return scores

    def _described(self) -> Metadata:
        progress = self.progress
        return dataclasses.replace(
            self._metadata, reward_scale=progress.scale, recipe=progress.recipe
        )

    def _player(self, graph: bytes) -> Player:
        model = OnnxModel(self._output.name, with_metadata(graph, self._described()))
        return Player(model, self._configure(OnnxPolicy(model).recommended_config(self._env)))

    def _write(self, scores: dict[str, list[float]]) -> Metadata:
        assert self._best is not None
        metadata = dataclasses.replace(self._described(), scores=scores)
        write_policy(self._output, self._best, metadata)
        return metadata

    def _restore(self, saved: dict[str, Any], arrays: dict[str, Any]) -> None:
        curve, design = [Round(*each) for each in saved["curve"]], saved["design"]
        self.progress = _Progress(**{**saved, "curve": curve, "design": design and Design(*design)})
        self._best = arrays["best/graph"].tobytes() or None
        for key, array in arrays.items():
            part, _, name = key.partition("/")
            if part == "weights":
                self._weights[name] = array
            elif part == "lessons" and name.endswith("/masks"):
                number = int(name.partition("/")[0])
                fields = (arrays[f"lessons/{number}/{field}"] for field in Lessons._fields)
                self._window[number] = [Lessons(*fields)]
