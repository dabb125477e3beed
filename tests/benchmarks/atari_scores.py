"""The paper's 15 Atari games with the recommended settings, to game over or 9,000 moves.

Each episode is saved as it ends, and a repeated command resumes.
"""

import argparse
from pathlib import Path

import wuuct
from wuuct.cli.options import build_config
from wuuct.experiments.episode_log import EpisodeLog, Played
from wuuct.workers.loops import run

# WU-UCT's scores in Liu et al. (2020).
PAPER = {
    "alien": 5938,
    "boxing": 100,
    "breakout": 408,
    "centipede": 1_163_034,
    "freeway": 32,
    "gravitar": 5060,
    "ms_pacman": 19_804,
    "name_this_game": 29_991,
    "road_runner": 46_720,
    "robotank": 101,
    "qbert": 13_992,
    "space_invaders": 3393,
    "tennis": 4,
    "time_pilot": 55_130,
    "zaxxon": 39_085,
}
SCORE_CAN_FALL = {"boxing", "tennis"}


async def play(game, seed, args):
    env = wuuct.make(f"atari/{game}", sticky=args.sticky)
    env.reset(seed)
    config = build_config(env.recommended_config(), None, args.set)
    simulations = steps = seconds = 0
    async with wuuct.Planner(env, config, workers=args.workers) as planner:
        async for move in planner.play(env, max_moves=args.max_moves, seed=seed):
            if not move.held:
                simulations += move.result.simulations
                steps += move.result.stats.env_steps
                seconds += move.result.stats.seconds
            if move.score > PAPER[game] and game not in SCORE_CAN_FALL:
                break
    return Played(move.score, move.number, move.done, simulations, steps, seconds)


def main(args):
    log = EpisodeLog(args.output)
    print("| game | seed | score | the paper | moves | end | steps a move | ms a move |")
    for game in args.games:
        for seed in args.seeds:
            setup = {name: vars(args)[name] for name in ("sticky", "set", "workers", "max_moves")}
            setup["game"] = game
            if (episode := log.get(setup, seed)) is None:
                log.add(setup, seed, episode := run(play(game, seed, args)))
            end = "move limit" if episode.moves == args.max_moves else "stopped once ahead"
            print(
                f"| {game} | {seed} | {episode.score:,.0f} | {PAPER[game]:,} | {episode.moves:,} "
                f"| {'game over' if episode.done else end} "
                f"| {episode.env_steps / episode.moves:.0f} "
                f"| {1000 * episode.seconds / episode.moves:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("games", nargs="*", default=list(PAPER))
    parser.add_argument("--seeds", type=int, nargs="+", default=[100])
    parser.add_argument("--sticky", type=float, default=0.0)
    parser.add_argument("--set", action="append", metavar="SETTING=VALUE")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--max-moves", type=int, default=9000)
    parser.add_argument("--output", type=Path, default=Path("atari-scores.jsonl"))
    main(parser.parse_args())
