"""A person's moves against the planner, typed in the terminal."""

import os
import sys
from collections.abc import AsyncIterator
from random import Random

import wuuct
from wuuct.contracts.adapter import action_name_now, declared
from wuuct.contracts.environment import overrides
from wuuct.contracts.text import printable
from wuuct.planning.episode import Episode, Step, follow
from wuuct.tasks.stepping import checked_player, distinct_actions
from wuuct.workers.threads import in_thread

_MAX_LISTED = 80
_MAX_LINE_BYTES = 4096


def require_seat(env: wuuct.Environment, seat: int) -> None:
    players = declared(env).rewards_per_step or (None if overrides(env, "player") else 1)
    if players is not None and seat >= players:
        raise wuuct.ConfigError(f"--human takes a seat from 0 to {players - 1} here, not {seat}")


async def against_a_person(
    env: wuuct.Environment, *, planner: wuuct.Planner, seat: int, max_moves: int | None, seed: int
) -> AsyncIterator[wuuct.Move | Step]:
    episode, seeds, result, has_moved = Episode(env, max_moves), Random(seed), None, False
    while not episode.over:
        if (mover := checked_player(env)) == seat:
            _draw(env)
            has_moved = True
            async for step in episode.steps(await _ask(env, seat), 1):
                yield step
            continue
        resume = result if planner.config.reuse_tree else None
        result = await planner.search(env, resume=resume, seed=seeds.getrandbits(63))
        print(f"Player {mover} plays {printable(_label(env, result.action))}")
        async for step in follow(episode, result):
            yield wuuct.Move(**step._asdict(), result=result)
    _draw(env)
    if not has_moved and seat >= len(step.scores):
        raise wuuct.ConfigError(f"--human takes a seat from 0 to {len(step.scores) - 1} here")
    if has_moved and step.done and len(step.scores) > 1:
        own, best = step.scores[seat], max(s for n, s in enumerate(step.scores) if n != seat)
        print("You win." if own > best else "You lose." if own < best else "You finish level.")


def _draw(env: wuuct.Environment) -> None:
    if (text := env.render_text()) is not None:
        print("", *map(printable, str(text).splitlines()), sep="\n")


def _label(env: wuuct.Environment, action: wuuct.Action) -> str:
    name = action_name_now(env, action)
    return name if name == env.action_name(action) else f"{action} ({name})"


def _plain(text: str) -> str:
    """So that "1, 2" is the move (1, 2)."""
    return " ".join(text.translate(str.maketrans("()[],'", "      ")).split())


async def _ask(env: wuuct.Environment, seat: int) -> wuuct.Action:
    actions = distinct_actions(env)
    labels = [printable(_label(env, action)) for action in actions[:_MAX_LISTED]]
    more = f", and {len(actions) - len(labels):,} more" if len(actions) > len(labels) else ""
    names = [(n, a) for a in actions for n in (str(a), env.action_name(a), action_name_now(env, a))]
    print(f"Moves: {', '.join(labels)}{more}")
    while True:
        print(f"Your move, player {seat}: ", end="", flush=True)
        if (line := await in_thread(_read_line)) is None:
            print()
            raise wuuct.ConfigError("the input ended before the game did: type one move a line")
        for simplify in (str.strip, _plain, lambda text: _plain(text).casefold()):
            found = list(dict.fromkeys(a for name, a in names if simplify(name) == simplify(line)))
            if len(found) == 1:
                return found[0]
        print(f"{printable(line.strip())[:60]!r} is not one of the moves.")


def _read_line() -> str | None:
    """Without Python's buffer, whose lock a waiting thread would hold at exit."""
    line = b""
    while (byte := os.read(sys.stdin.fileno(), 1)) not in (b"\n", b""):
        line = (line + byte)[:_MAX_LINE_BYTES]
    return line.decode(errors="replace") if line or byte else None
