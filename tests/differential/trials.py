"""One trial: a problem, settings, a policy, workers and a way of calling, all from one seed."""

import asyncio
import logging
import math
import random
from contextlib import contextmanager

import wuuct
from tests.differential import promises
from tests.differential.problems import POLICIES, Graph, Kind, environment
from tests.differential.promises import require
from wuuct import SearchConfig

SETTINGS = {
    "discount": [1, 0.9, 0.5],
    "selection": ["ucb", "puct", "frontier", "portfolio"],
    "algorithm": ["uct", "leaf", "tree", "root"],
    "solver": [True, True, False],
    "transpositions": [True, True, False],
    "learn_rollouts": [True],
    "tactics": [True],
    "backup": ["best", "mean"],
    "final_choice": ["line", "value", "visits"],
    "fan_out": [3],
    "exploration": [1.5],
    "exploration_scale": ["std"],
    "expand_probability": [1.0],
    "max_depth": [2, 8],
    "max_width": [2, 3],
    "min_prior": [0.01],
    "rollout_steps": [0, 1, 1, 10],
    "value_mix": [1.0],
    "action_repeat": [2, 3],
    "life_penalty": [1.0],
    "widening": [4.0],
    "novelty": [1.0],
    "virtual_loss": [0.5],
    "reuse_tree": [False],
    "parallelism": [1, 4],
    "reproducible": [True],
    "max_snapshot_bytes": [20_000],
}
SMALL_BUDGETS = [
    *({"simulations": count} for count in (1, 2, 3, 8, 30)),
    *({"env_steps": count} for count in (1, 2, 6, 30, 120)),
    *({"seconds": seconds} for seconds in (1e-6, 0.002)),
]
AMPLE = {"simulations": 20_000}
MODERATE = {"simulations": 120}


@contextmanager
def logged():
    handler, texts, logger = logging.Handler(logging.WARNING), [], logging.getLogger("wuuct")
    handler.emit = lambda record: texts.append(record.getMessage())
    logger.addHandler(handler)
    logger.propagate = False
    try:
        yield texts
    finally:
        logger.removeHandler(handler)
        logger.propagate = True


class Trial:
    def __init__(self, seed, executors):
        """`executors` has a pool of threads, and one of processes."""
        self.seed, self.rng = seed, (rng := random.Random(seed))
        self.graph = Graph(rng, kind := Kind.draw(rng))
        self.env, self.policy = environment(self.graph), rng.choice(POLICIES)
        self.base = rng.choice([None, None, "auto", "auto", "auto", "plain", "plain"])
        names = rng.sample(list(SETTINGS), rng.choice([1, 1, 2, 2, 3, 4]) if self.base else 0)
        # These change the exact answer, or what search can take for it, so they come more often.
        often = ("discount", "action_repeat", "rollout_steps", "transpositions", "solver")
        names += [name for name in often if self.base and rng.random() < 0.2]
        self.given = {name: rng.choice(SETTINGS[name]) for name in names}
        if kind.saving == "default" and kind.chance:  # Its snapshots hold a generator.
            self.given.pop("max_snapshot_bytes", None)
        if self.base and kind.rewards == "wins" and not kind.has_lives and rng.random() < 0.3:
            self.given["max_return"] = 1.0
        threads, processes = executors
        sites = {
            "inline": {"workers": 0},
            "threads": {"executor": threads},
            "another's processes": {"executor": processes},
            "two pools": {"executor": threads, "workers": 1, "expansion_workers": 1},
            "workers": {"workers": 2},
        }
        (self.site,) = rng.choices(list(sites), [800, 120, 50, 28, 2])
        self.site = "inline" if kind.awaits else self.site
        self.options = sites[self.site]
        ways = [self.once, self.by_hand, self.play, self.stream, self.repeat, self.levels]
        (self.way,) = rng.choices(ways, [4, 5, 3, 1, 1, 1])
        self.way = self.hinted if self.way == self.once and seed % 3 == 2 else self.way
        self.way = self.endless if self.way == self.once and seed % 6 == 1 else self.way

    def __str__(self):
        return (
            f"trial {self.seed}: {self.way.__name__}, {self.site}, {self.policy.__name__}, "
            f"{self.base} {self.given}, {self.graph.kind}"
        )

    async def run(self):
        """False if the settings were refused, for a cause that the manual lists."""
        with logged() as self.warnings:
            try:
                await asyncio.wait_for(self.way(), 60)
            except wuuct.ConfigError as error:
                name = str(error).partition("=")[0]
                require(name in self.given, "only a setting that was given is refused", error)
                require(self.is_refusable(name), "what makes sense is not refused", error)
                return False
            except wuuct.InvalidEnvironmentError as error:
                # Some step that the planner meets must give a tuple, and here only the first does.
                is_untold = self.graph.kind.pays == "both" and self.env.time
                require(is_untold and "no step() gave more" in str(error), "nothing raises", error)
            except wuuct.SimulationError as error:
                # With no time or step for a draw that must be paid for, there is no action to give.
                require("was drawn in time" in str(error), "nothing raises", error)
        return True

    def is_refusable(self, name):
        kind, value = self.graph.kind, self.given[name]
        is_optimistic = value in ("best", "frontier", "portfolio", "line")
        needs_workers = name == "fan_out" or value == "root"
        needs_a_list = needs_workers or name == "min_prior" or value in ("puct", "frontier")
        return (
            (kind.chance and (is_optimistic or name == "solver"))
            or (kind.players > 1 and is_optimistic)
            or (kind.actions != "listed" and needs_a_list)
            or (kind.awaits and needs_workers)
            or (name == "rollout_steps" and self.given.get("selection") == "portfolio")
        )

    def config(self, **changes):
        if self.base == "plain":
            return SearchConfig(**self.given | changes)
        return SearchConfig.preset("auto", **self.given | changes) if self.base or changes else None

    def planner(self, config=None, env=None, options=None):
        return wuuct.Planner(
            env or self.env,
            config or self.config(),
            policy=self.policy(),
            check=self.seed % 50 == 0,
            **options or self.options,
        )

    def check(self, env, result, budget, calls=None):
        promises.check_line(env, result)
        promises.check_top(env, result)
        promises.check_values(env, result)
        promises.check_budget(env, result, budget, calls)
        # A plain config cannot tell a default that was written out from one that was not.
        default = SearchConfig()
        is_told = (self.base == "auto" and set(SearchConfig.preset("auto").auto)) or set()
        given = {n: v for n, v in self.given.items() if v != getattr(default, n) or n in is_told}
        if self.policy.__name__.endswith("Batches"):  # What a policy recommends gives way quietly.
            advice = self.policy().recommended_config(self.env)
            given = {name: value for name, value in given.items() if value != getattr(advice, name)}
        promises.check_settings(given, result, self.warnings if given or not self.given else [])

    async def search(self, planner, budget, env=None, resume=None, hint=None):
        env = env or self.env
        before, calls = (env.position(), env.rng and env.rng.getstate()), getattr(env, "calls", 0)
        result = await planner.search(env, seed=self.seed, resume=resume, hint=hint, **budget)
        after = env.position(), env.rng and env.rng.getstate()
        require(before == after, "the environment is left untouched")
        self.check(env, result, budget, getattr(env, "calls", 0) - calls)
        promises.check_tree(result, is_fresh=resume is None)
        promises.check_exact(env, result, budget, budget is AMPLE, self.site != "inline")
        return result

    def some_budget(self, last):
        """An ample one only where a proof will cut it short."""
        if last is not None and promises.must_prove(self.env, last) and self.rng.random() < 0.7:
            return AMPLE
        return self.rng.choice([*SMALL_BUDGETS, MODERATE])

    async def once(self):
        async with self.planner() as planner:
            first = await self.search(planner, self.rng.choice(SMALL_BUDGETS))
            is_provable = promises.must_prove(self.env, first)
            await self.search(planner, AMPLE if is_provable else MODERATE)

    async def hinted(self):
        """A whole random line; then the same search resumed, and that resumed after a move."""
        kind, copy, hint = self.graph.kind, environment(self.graph), []
        changes_lines = self.given.keys() & {"action_repeat", "life_penalty", "max_snapshot_bytes"}
        if kind.chance or kind.has_player_method or kind.pays != "numbers" or changes_lines:
            return await self.once()
        while moves := copy.moves():
            hint.append(self.rng.choice(moves))
            copy.move(hint[-1])

        def worth(line):
            rewards, discount = promises.played(self.env, line)[1], self.given.get("discount", 1)
            return sum(reward * discount**step for step, reward in enumerate(rewards))

        async with self.planner() as planner:
            result = None
            for budget in ({"simulations": self.rng.choice([1, 3, 30])}, MODERATE):
                result = await self.search(planner, budget, resume=result, hint=hint)
                is_whole = not promises.played(self.env, result.line)[0].moves()
                is_kept = worth(result.line) >= worth(hint) - 1e-9 * self.graph.unit
                require(is_whole and is_kept, "the result is no worse than a whole hint", hint)
            small = self.rng.choice(SMALL_BUDGETS[:3])
            result = await self.search(planner, small, hint=hint)
            self.env.move(result.action)
            if self.env.moves():
                await self.search(planner, small, resume=result)

    async def endless(self):
        """The graph has no clock, so its cycles can be followed for ever."""
        self.graph.limit, env, result = math.inf, self.env, None
        async with self.planner() as planner:
            for _ in range(2):
                is_ample = result is not None and result.config.selection == "portfolio"
                budget = {"simulations": 300} if is_ample else {"simulations": 20}
                result = await planner.search(env, seed=self.seed, resume=result, **budget)
                self.check(env, result, budget)
                promises.check_tree(result, is_fresh=False)
            promises.check_endless(env, result, budget)

    async def by_hand(self):
        """Resume after any number of moves, on the line or off it, and with any budget."""
        env, rng, result = self.env, self.rng, None
        async with self.planner() as planner:
            for _ in range(5):
                if not env.moves():
                    return
                result = await self.search(planner, self.some_budget(result), resume=result)
                for _ in range(rng.choice([0, 1, 1, 1, 2])):
                    if moves := env.moves():
                        follows = result.action in moves and rng.random() < 0.6
                        env.move(result.action if follows else rng.choice(moves))

    async def play(self):
        env, budget = self.env, self.rng.choice([*SMALL_BUDGETS, MODERATE])
        before, promised, score = environment(self.graph), -math.inf, 0.0
        async with self.planner() as planner:
            async for move in planner.play(env, seed=self.seed, **budget):
                if not move.held:
                    self.check(before, move.result, budget)
                    if (line_score := promises.whole_line_score(before, move.result)) is not None:
                        promised = max(promised, score + line_score)
                before.place, before.time, before.over, before.lives = env.position()
                score = move.score
        require(move.done and not env.moves(), "play goes on to the end")
        is_kept = score >= promised or promises.are_close(score, promised, self.graph)
        require(is_kept, "an episode scores no less than an earlier whole line", score, promised)
        require(not any("may be wrong" in each for each in self.warnings), "steps pay as foreseen")

    async def stream(self):
        budget, results = self.rng.choice([*SMALL_BUDGETS[:10], MODERATE]), []
        config = self.config(reproducible=True)
        async with self.planner(config) as planner:
            async for result in planner.stream(self.env, seed=self.seed, interval=0, **budget):
                self.check(self.env, result, budget)
                results.append(result)
            whole = await self.search(planner, budget)
        last = results[-1]
        is_same = last == whole and last.tree.to_json() == whole.tree.to_json()
        require(is_same, "the last result of a stream is what search returns")
        if self.graph.kind.actions == "listed":
            scores = [promises.whole_line_score(self.env, each) for each in results]
            scores = [score + 1e-9 * self.graph.unit * n for n, score in enumerate(scores) if score]
            require(scores == sorted(scores), "a stream's whole lines only improve", scores)

    async def repeat(self):
        budget = self.rng.choice([{"simulations": 9}, {"simulations": 60}, {"env_steps": 90}])
        config, results = self.config(reproducible=True), []
        for options in ({"workers": 0}, self.options):
            async with self.planner(config, options=options) as planner:
                results.append(await self.search(planner, budget))
            self.warnings.clear()
        one, other = results
        if self.site != "two pools":  # The manual says that those give another sequence.
            is_same = one == other and one.tree.to_json() == other.tree.to_json()
            require(is_same, "a reproducible search is the same on any workers")
        async with self.planner(one.config, options={"workers": 0}) as planner:
            pinned = await planner.search(self.env)
        changed = vars(pinned.config).items() ^ vars(one.config).items()
        if changed and self.graph.kind.actions == "mixed":
            # With no probe it takes other steps, and may be the first to meet sampled actions.
            promises.check_settings(
                {name: getattr(one.config, name) for name, _ in changed}, pinned, self.warnings
            )
            return
        require(not changed, "result.config can be pinned", changed)
        require(not any("is not used" in each for each in self.warnings), "and gives no warning")

    async def levels(self):
        """Other problems of the same class come first, and then at the same time."""
        kind, others = self.graph.kind, []
        while len(others) < 2:
            drawn = Kind.draw(self.rng)._replace(awaits=kind.awaits, saving=kind.saving)
            env = environment(Graph(self.rng, drawn))
            if type(env) is type(self.env) and not (drawn.chance and kind.saving == "snapshot"):
                others.append(env)
        self.given, self.base, budget = {}, None, {"simulations": 40}
        config = SearchConfig.preset("auto", reproducible=True)
        async with self.planner(config) as planner:
            alone = await self.search(planner, budget)
        async with self.planner(config, others[0]) as planner:
            await self.search(planner, budget, others[0])
            envs = self.env, others[1]
            after, _ = await asyncio.gather(*(self.search(planner, budget, env) for env in envs))
        is_same = after == alone and after.tree.to_json() == alone.tree.to_json()
        require(is_same, "one problem's search never affects another's")
