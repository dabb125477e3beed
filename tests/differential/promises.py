"""What the manual promises of a result. Each function raises `Broken` with the promise's name."""

import math
import pickle

import wuuct
from tests.differential.problems import Oracle, environment


class Broken(AssertionError):
    pass


def require(holds, promise, *details):
    if not holds:
        raise Broken(promise, *details)


def are_close(one, other, graph):
    return math.isclose(one, other, rel_tol=1e-11, abs_tol=1e-9 * graph.unit)


def played(env, line):
    """A copy of `env` after this line, and the rewards of the player who moves first."""
    graph, copy, rewards = env.graph, environment(env.graph), []
    copy.place, copy.time, copy.over, copy.lives = env.position()
    for action in line:
        require(action in copy.moves(), "the line is legal", line)
        mover = graph.movers[copy.place]
        rewards.append(graph.shared_out(copy.move(action)[0], mover)[graph.movers[env.place]])
    return copy, rewards


def check_line(env, result):
    kind = env.graph.kind
    require(result.action in env.moves(), "the action is legal", result.action)
    require(result.line[0] == result.action, "the line starts with the action", result.line)
    if kind.chance:
        require(len(result.line) == 1, "the line stops at the first chance", result.line)
        require((result.line_score, result.line_state) == (None, None), "chance leaves no score")
        return
    end, rewards = played(env, result.line)
    if result.line_score is not None:
        require(are_close(result.line_score, sum(rewards), env.graph), "the line scores as it says")
    elif not kind.has_player_method and result.simulations and result.config.algorithm != "root":
        require(False, "one player's line has a score")
    if result.line_state is not None:
        # Paths may have been merged by a key that leaves out the clock, but only at equal times.
        require(result.line_state == end.snapshot(), "line_state is where the line ends")
    if kind.players == 1 and not kind.has_player_method and result.line_score is not None:
        held = result.line[: result.repeat]
        require(
            set(held) == {result.action}, "the plan holds its action", result.line, result.repeat
        )


def check_top(env, result):
    top, kind = result.top(4), env.graph.kind
    require(top and top[:2] == result.top(2), "top gives the same lines for any k", top)
    ends = []
    for line in top:
        require(line.actions[0] in env.moves(), "a top line is legal", line)
        if not kind.chance and line.score is not None:
            end, rewards = played(env, line.actions)
            require(are_close(line.score, sum(rewards), env.graph), "a top line scores as it says")
            ends.append(end)
    require(len({line.actions for line in top}) == len(top), "top lines differ", top)
    config, is_alone = result.config, not (kind.has_player_method or kind.chance)
    is_plain = is_alone and (config.discount, config.life_penalty) == (1, None)
    if is_plain and result.line_score is not None and not played(env, result.line)[0].moves():
        is_best = ends[0].moves() or top[0].score >= result.line_score - 1e-9 * env.graph.unit
        require(is_best, "top begins with no worse a line than the result's", top, result.line)


def check_values(env, result):
    graph, mover = env.graph, env.graph.movers[env.place]
    if result.action in result.actions:
        shown = result.actions[result.action]
        require(are_close(shown.value, result.value, graph), "the value is that of the action")
    if result.simulations:
        require(
            are_close(result.values[mover], result.value, graph), "values has the mover's value"
        )
    # No return can be larger than a reward, a lost life and a guess for every step.
    bound = graph.limit * (3 * graph.unit + (result.config.life_penalty or 0)) + graph.unit
    if result.config.selection != "portfolio":  # That guesses at a horizon's worth of costs.
        require(abs(result.value) <= bound, "the value is a possible return", result.value)
    width = result.config.max_width
    if width:
        require(len(result.actions) <= width, "max_width holds", dict(result.actions))


def check_budget(env, result, budget, calls):
    require(result.simulations <= budget.get("simulations", math.inf), "simulations are kept to")
    steps = budget.get("env_steps", math.inf)
    if env.graph.kind.awaits:
        require(calls is None or calls <= steps, "env_steps is a hard cap on calls", calls, budget)
    else:
        # The simulations in flight may each pass it, with their draws of chance and a rollout.
        slack = (result.config.parallelism or 8) * 3 * env.graph.limit
        used = result.stats.env_steps
        require(used <= 1.5 * steps + slack, "env_steps is passed only a little", used, budget)


def check_tree(result, is_fresh):
    nodes = list(result.tree.walk())
    require(not any(node.pending for node in nodes), "nothing is left in flight")
    if is_fresh and result.config.selection != "portfolio":
        require(result.tree.visits == result.simulations, "the root counts every simulation")
        total = sum(each.visits for each in result.actions.values())
        require(total == result.simulations, "the actions' visits add up")
    copy = pickle.loads(pickle.dumps(result))
    require(copy == result and copy.tree.to_json() == result.tree.to_json(), "a result pickles")


def check_settings(given, result, warnings):
    """`given` has what the user set."""
    require(result.config.auto == (), "result.config leaves nothing open")
    for name, value in given.items():
        named = sum(f"{name}={value!r} is not used" in warning for warning in warnings)
        require(named <= 1, "a setting is warned of once", name)
        is_used = getattr(result.config, name) == value
        require(is_used or named, "a setting takes effect, or there is a warning", name)
    if not given:
        require(not any("is not used" in each for each in warnings), "no config, no warning")


def must_prove(env, result):
    """Is an ample budget enough to see all of the problem?"""
    kind, config = env.graph.kind, result.config
    is_whole = (config.max_depth or 9) >= env.graph.limit
    # LeafP spends a whole round of its workers on each node.
    is_whole = is_whole and (config.algorithm != "leaf" or config.parallelism == 1)
    is_solved = config.solver or config.selection == "frontier"
    return is_solved and is_whole and not kind.chance and kind.actions == "listed"


def check_exact(env, result, budget, is_ample, has_workers):
    """A search that stops early claims a proof, and an ample budget must give one."""
    graph, config = env.graph, result.config
    stopped = result.simulations < budget.get("simulations", 0) and config.solver
    stopped = stopped and config.selection != "frontier" and graph.kind.actions == "listed"
    if not (stopped and config.algorithm != "root") and not (is_ample and must_prove(env, result)):
        return
    if (config.max_width or 3) < 3 or config.min_prior > 0.3:  # Those are part of the problem.
        return
    if config.max_snapshot_bytes < wuuct.SearchConfig().max_snapshot_bytes and graph.kind.awaits:
        return  # A full tree ends the search.
    oracle = Oracle(graph, config.discount, config.action_repeat, config.life_penalty)
    returns, mover = oracle.actions(env.place, env.time), graph.movers[env.place]
    if oracle.is_ambiguous:
        return
    best, own = max(each[mover] for each in returns.values()), returns[result.action][mover]
    require(are_close(own, best, graph), "a proven action is the best", result.action, returns)
    require(are_close(result.value, best, graph), "a proven value is exact", result.value, best)
    if config.final_choice == "line" and config.life_penalty is None:
        end, rewards = played(env, result.line)
        returned = sum(reward * config.discount**step for step, reward in enumerate(rewards))
        # What a worker proved below a leaf may have left no line in the tree.
        is_optimal = are_close(returned, best, graph) or (end.moves() and has_workers)
        require(is_optimal, "a proven line is the best", result.line)


def check_endless(env, result, budget):
    """With no clock, a search that stops early still claims a proof.

    So does the portfolio with an ample budget, if a discount or the costs of steps settle the best.
    """
    graph, config = env.graph, result.config
    stopped = result.simulations < budget["simulations"] and config.solver
    is_narrowed = config.max_width or config.min_prior or config.max_depth or graph.kind.awaits
    is_portfolio = config.selection == "portfolio" and config.rollout_steps >= 50
    if is_narrowed or graph.kind.actions != "listed" or config.selection == "frontier":
        return
    if not (is_portfolio or (stopped and config.algorithm != "root")):
        return
    far, further = (
        Oracle(graph, config.discount, config.action_repeat, config.life_penalty)
        .without_a_clock(steps)
        .actions(env.place, 0)
        for steps in (120, 181)
    )
    mover, slack = graph.movers[env.place], 1e-3 * graph.unit
    best, again = (max(each[mover] for each in returns.values()) for returns in (far, further))
    if abs(best - again) < slack and graph.kind.pays == "numbers":
        own = further[result.action][mover]
        require(own >= again - slack, "an endless problem gets its best move", result.line, further)


def whole_line_score(env, result):
    """What `play` and `resume` must now reach, or None if this result promises nothing."""
    config = result.config
    plays_lines = config.final_choice == "line"
    is_plain = (config.discount, config.life_penalty, config.reuse_tree) == (1, None, True)
    if plays_lines and is_plain and result.line_score is not None:
        end, _ = played(env, result.line)
        return None if end.moves() else result.line_score
    return None
