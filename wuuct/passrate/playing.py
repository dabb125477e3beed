"""The bots' plays of one level, inside a worker."""

from contextlib import closing
from random import Random

from wuuct.contracts.config import SearchConfig
from wuuct.contracts.environment import Environment, passed
from wuuct.contracts.policy import Policy
from wuuct.errors import InvalidEnvironmentError
from wuuct.passrate.records import Bots, Play
from wuuct.planning.instrumented import InstrumentedPlanner
from wuuct.states.transport import Frozen, thaw
from wuuct.support.policy_play import policy_moves
from wuuct.tasks.messages import Abandoned, Stop
from wuuct.tasks.simulator import Simulator
from wuuct.workers.loops import run


def bot_config(env: Environment, policy: Policy, bots: Bots) -> SearchConfig:
    return policy.recommended_config(env).replace(
        auto=(),
        selection="ucb",
        max_depth=bots.max_depth,
        max_width=bots.max_width,
        reuse_tree=False,
    )


def moves_allowed(env: Environment, bots: Bots) -> int:
    own = env.move_limit() if callable(env.move_limit) else env.move_limit
    limit = own or bots.max_moves
    if limit is None:
        raise InvalidEnvironmentError(
            f"{env.display_name()} has no move_limit(): add it, or give max_moves (--max-moves)"
        )
    return limit


def play_level(
    simulator: Simulator, stop: Stop, level: Frozen, name: str, bots: Bots, numbers: range
) -> dict[int, list[Play]]:
    """A `Call`. Whole plays are the unit of parallel work, so each search runs inline."""
    with closing(thaw(level)) as env:
        seeds = [Random(f"{bots.seed} {name} {number}").getrandbits(31) for number in numbers]
        return run(_play_all(env, simulator.policy, bots, seeds, stop))


async def _play_all(
    env: Environment, policy: Policy, bots: Bots, seeds: list[int], stop: Stop
) -> dict[int, list[Play]]:
    plays: dict[int, list[Play]] = {bot: [] for bot in bots.simulations}
    config = bot_config(env, policy, bots)
    # That a weak bot sees nothing on a hard level is the measurement.
    planner = InstrumentedPlanner(
        env, config, policy=policy, workers=0, check=False, reports_guesses=False
    )
    async with planner:
        for bot, results in plays.items():
            for seed in seeds:
                env.reset(seed)
                limit = moves_allowed(env, bots)
                if bot:
                    async for move in planner.play(
                        env, simulations=bot, max_moves=limit, seed=seed
                    ):
                        moves = move.number
                        if stop():
                            raise Abandoned
                else:
                    moves = len([_ async for _ in policy_moves(env, Policy(), 1, limit, seed)])
                results.append(Play(bool(passed(env)), moves / limit))
    return plays
