"""The paper's 15 Atari games with the recommended settings, to game over or 27,000 moves.

Each process plays one game inline. Its moves are saved as it goes, and a repeated command goes on
from them, with a fresh tree. `--max-moves` can be raised later.
"""

import argparse
import json
import logging
import string
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from time import monotonic

import wuuct
from wuuct.extend import atomic_path, fingerprint_of, options, run

# WU-UCT's score in Liu et al. (2020), and the best of all its columns and of Rollout IW(1).
PUBLISHED = {
    "alien": (5938, 19_354),
    "boxing": (100, 100),
    "breakout": (408, 462),
    "centipede": (1_163_034, 1_163_034),
    "freeway": (32, 32),
    "gravitar": (5060, 5540),
    "ms_pacman": (19_804, 23_021),
    "name_this_game": (29_991, 38_455),
    "qbert": (13_992, 40_350),
    "road_runner": (46_720, 62_960),
    "robotank": (101, 101),
    "space_invaders": (3393, 4362),
    "tennis": (4, 5),
    "time_pilot": (55_130, 55_130),
    "zaxxon": (39_085, 46_800),
}
SAVE_SECONDS = 20
DIGITS = string.digits + string.ascii_lowercase
PUBLISHED_GAMES = Path(__file__).with_name("atari_games")


async def play(game, args):
    (env := wuuct.make(f"atari/{game}", sticky=args.sticky)).reset(args.seed)
    config = options.build_config(env.recommended_config(), None, args.set)
    path = args.output / f"{game}-{args.seed}-{fingerprint_of(args.sticky, repr(config))}.json"
    saved = json.loads(path.read_text()) if path.exists() else {"actions": "", "steps": 0}
    actions, scores = [int(digit, 36) for digit in saved["actions"]], [0.0]
    for action in actions[: args.max_moves]:
        scores.append(scores[-1] + env.step(action)[0])

    def save():
        with atomic_path(path) as draft:
            draft.write_text(json.dumps({**saved, "actions": "".join(DIGITS[a] for a in actions)}))
        return monotonic() + SAVE_SECONDS

    if (left := args.max_moves - len(actions)) > 0 and env.legal_actions() and not args.show:
        due = save()
        async with wuuct.Planner(env, config, workers=0) as planner:
            async for move in planner.play(env, max_moves=left, seed=args.seed):
                actions.append(move.action)
                scores.append(scores[-1] + move.reward)
                saved["steps"] += 0 if move.held else move.result.stats.env_steps
                due = save() if monotonic() > due else due
        save()
    end = "unfinished" if env.legal_actions() else "limit" if env.was_truncated() else "game over"
    paper, best = PUBLISHED[game]
    score = f"**{scores[-1]:,.0f}**" if scores[-1] >= paper else f"{scores[-1]:,.0f}"
    steps = saved["steps"] / max(1, len(actions))
    return (
        f"| {game} | {score} | {paper:,} | {best:,} | {len(scores) - 1:,} | {end} | {steps:.0f} |"
    )


def row(args, game):
    logging.disable(logging.WARNING)
    return run(play(game, args))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("games", nargs="*", default=list(PUBLISHED))
    parser.add_argument("--seed", type=int, default=300)
    parser.add_argument("--sticky", type=float, default=0.0)
    parser.add_argument("--set", action="append", metavar="SETTING=VALUE")
    parser.add_argument("--max-moves", type=int, default=27_000)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--output", type=Path, default=PUBLISHED_GAMES)
    parser.add_argument("--show", action="store_true", help="Only print what is saved.")
    arguments = parser.parse_args()
    arguments.output.mkdir(exist_ok=True)
    print("| game | score | the paper | best published | moves | end | steps a move |")
    with ProcessPoolExecutor(arguments.processes) as pool:
        for line in pool.map(partial(row, arguments), arguments.games):
            print(line, flush=True)
