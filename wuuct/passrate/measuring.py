"""What still differs between levels that both bots fail, inside a worker."""

import itertools
import math
import statistics
from contextlib import closing
from random import Random

import numpy as np

from wuuct.contracts.environment import Action, Environment, passed
from wuuct.contracts.policy import Policy
from wuuct.errors import InvalidEnvironmentError
from wuuct.passrate.effort import effort
from wuuct.passrate.playing import moves_allowed
from wuuct.passrate.records import Bots
from wuuct.passrate.sweep import PLAIN, TEMPERATURES, Move, chances_of, surprises_of, sweep
from wuuct.states.transport import Frozen, thaw
from wuuct.tasks.messages import Stop
from wuuct.tasks.simulator import Simulator
from wuuct.tasks.stepping import checked_step, distinct_actions, legal_actions
from wuuct.workers.loops import run

SEARCH_STEPS = 200_000
SWEEP_STEPS = 30_000
SEARCHES = 3
"""Or fewer, once they have taken a quarter of `SEARCH_STEPS` together."""


def measure_level(
    simulator: Simulator, stop: Stop, level: Frozen, name: str, bots: Bots
) -> dict[str, float]:
    """A `Call`. docs/passrate.md defines the measures."""
    rng, policy = Random(f"{bots.seed} {name}"), simulator.policy
    with closing(thaw(level)) as env:
        env.reset(seed := rng.getrandbits(31))
        limit = moves_allowed(env, bots)
        if not legal_actions(env):
            raise InvalidEnvironmentError(
                f"the level {name!r} has no legal first move: leave it out"
            )
        found = sweep(env, policy, limit, SWEEP_STEPS, rng, stop)
        lines, efforts, passes = [found.line] if found.line else [], list[int](), 0
        while len(efforts) < SEARCHES and sum(efforts) < SEARCH_STEPS / 4:
            env.reset(seed)
            steps, actions = run(effort(env, policy, SEARCH_STEPS, rng.getrandbits(31), stop))
            efforts.append(steps or SEARCH_STEPS)
            passes += steps is not None
            if not env.stochastic and (line := _passing(env, policy, actions)):
                lines.append(line)
    best = min(lines, key=lambda line: surprises_of(line)[PLAIN], default=None)
    # With no pass in sight, the line is taken to be as long as is allowed, and uniformly random.
    worst = limit * math.log(statistics.fmean(found.choices)) + math.log(SEARCH_STEPS)
    surprises = np.full(len(TEMPERATURES), worst) if best is None else surprises_of(best)
    with np.errstate(divide="ignore"):  # Passing is at least as likely as one line is.
        cold, plain, hot = np.minimum(-np.log(np.minimum(found.passing, 1)), surprises).tolist()
    failing, score, moves = (found.failing / (found.failing[0] or 1)).tolist()
    rewards = [move.reward for move in best or ()]
    gaps = [
        len(list(steps)) for pays, steps in itertools.groupby(r > 0 for r in rewards) if not pays
    ]
    turns = sum(one.action != other.action for one, other in itertools.pairwise(best or ()))
    return {
        "search_passed": passes / len(efforts),
        "search_effort": statistics.fmean(map(math.log, efforts)),
        "line_length": math.log(min(map(len, lines), default=limit)),
        "line_surprise": math.log1p(surprises[PLAIN]),
        "line_setbacks": math.log1p(sum(reward < 0 for reward in rewards)),
        "line_drought": math.log1p(max(gaps, default=0) if best else limit),
        "line_turns": math.log1p(turns if best else limit),
        "surprise_cold": math.log1p(cold),
        "surprise": math.log1p(plain),
        "surprise_hot": math.log1p(hot),
        "failed_score": math.tanh(score / (abs(sum(rewards)) or 1)),
        "failed_length": moves / limit if failing else 1.0,
        "branching": math.log(statistics.fmean(found.choices)),
        "first_branching": math.log(found.choices[0]),
        "states": math.log(found.states),
    }


def _passing(env: Environment, policy: Policy, actions: tuple[Action, ...]) -> list[Move] | None:
    """Plays the line, and gives its moves if it passes."""
    moves = []
    for action in actions:
        if action not in (legal := distinct_actions(env)):
            return None
        chances = chances_of(env, policy, legal)[legal.index(action)]
        moves.append(Move(action, checked_step(env, action)[0], chances))
    return moves if passed(env) else None
