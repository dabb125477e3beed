"""What a worker does with the leaves of a tree: expand each, and estimate its return."""

import math
from collections.abc import Hashable, Sequence
from time import perf_counter
from typing import Any, NamedTuple

from wuuct.contracts.environment import Action
from wuuct.contracts.lines import Return, Trajectory
from wuuct.contracts.policy import BatchPolicy, checked_weights, evaluated
from wuuct.contracts.sampling import DRAW, Sampled
from wuuct.states.transport import Frozen
from wuuct.tasks.messages import OutOfSteps
from wuuct.tasks.ordering import choices
from wuuct.tasks.problem import Route, Trace
from wuuct.tasks.simulator import Simulator
from wuuct.tasks.stepping import novelty_features


class Leaf(NamedTuple):
    """Go to a state, and take `action` there if `draws` is above 0. `DRAW` only draws one."""

    route: Route
    action: Action = None
    draws: int = 0
    """How often to try `action` in search of an outcome that is not in `known`."""
    known: tuple[tuple[Hashable, bool, int], ...] = ()
    """The outcomes that the tree has, each as `Tree.as_outcome` gives it."""
    wants_snapshot: bool = True


class Expansion(NamedTuple):
    """A new state and the decision that led to it."""

    reward: Return
    discount: float
    held: tuple[Return, ...]
    seed: int
    key: Hashable
    snapshot: Frozen | None
    actions: tuple[Action, ...] = ()
    """In the order in which to try them. Empty at an end."""
    priors: tuple[float, ...] | None = None
    """Of `actions`, for PUCT. None if they are equal."""
    mover: int = 0
    features: bytes | None = None


class Rollout(NamedTuple):
    """Decisions from the leaf on."""

    line: Trajectory
    """Empty, and so not whole, where the environment rolled out by itself."""
    future: Return
    movers: Sequence[int] = ()


class Evaluation(NamedTuple):
    """Every evaluator's answer for one leaf."""

    expansion: Expansion | None = None
    repeats: tuple[tuple[int, Return], ...] = ()
    """Draws that met a known outcome: its place in `known`, and the reward."""
    returns: Any = ()
    """From the leaf on, as `back_up` takes them. Empty if nothing was simulated."""
    cut: bool = False
    """A rollout stopped short of the episode's end."""
    rollouts: Sequence[Rollout] = ()
    """With `wants_line`, some to learn from."""
    best: Rollout | None = None
    children: Any = None
    """The `Rows` of the leaf's actions, where the worker tried several."""
    drawn: tuple[Action, ...] = ()
    is_starved: bool = False
    """A hard limit on steps cut its rollout short."""


async def roll_out(simulator: Simulator, leaf: Leaf) -> Evaluation:
    reached = await reach(simulator, leaf)
    if not can_go_on(leaf, reached):
        return reached
    try:
        return await simulated(simulator, reached.expansion, reached.repeats)
    except OutOfSteps:
        return reached._replace(returns=(0.0,), cut=True, is_starved=True)


async def evaluate_batch(simulator: Simulator, leaves: Sequence[Leaf]) -> list[Evaluation]:
    """With no rollout, and one call of the policy for all."""
    problem, policy = simulator.problem, simulator.policy
    assert isinstance(policy, BatchPolicy)
    evaluations, places, states, listed = list[Evaluation](), [], [], []
    for leaf in leaves:
        evaluations.append(reached := await reach(simulator, leaf, orders=False))
        if can_go_on(leaf, reached):
            state = reached.expansion or await simulator.choices(problem.actions(), orders=False)
            mover = reached.expansion.mover if reached.expansion else problem.mover()
            places.append((len(evaluations) - 1, mover))
            states.append(policy.encode(problem.subject))
            listed.append(() if state.actions[0] is DRAW else state.actions)
    answers = evaluated(policy, states, listed) if states else ()
    for (place, mover), actions, (prior, value) in zip(places, listed, answers, strict=True):
        expansion, repeats = evaluations[place][:2]
        if expansion is not None and actions:
            weights = checked_weights(policy, prior, actions)
            order, priors = choices(list(actions), weights, problem.rules, problem.rng)
            expansion = expansion._replace(actions=order, priors=priors)
        future = 0.0 if value is None else simulator.checked_value(value, mover)
        best = Rollout(Trajectory(), future) if problem.rules.wants_line else None
        evaluations[place] = Evaluation(expansion, repeats, (future,), True, (), best)
    return evaluations


async def reach(simulator: Simulator, leaf: Leaf, orders: bool = True) -> Evaluation:
    """Bring the problem to the leaf, and describe that if it is new."""
    problem, began = simulator.problem, perf_counter()
    if leaf.action is DRAW:
        problem.require_a_step()
    if not leaf.draws or leaf.action is DRAW:
        await problem.start(leaf.route)
        problem.reseed()
        drawn = (await simulator.pick(problem.actions()),) if leaf.draws else ()
        return Evaluation(drawn=drawn)
    known = leaf.known and {outcome: place for place, outcome in enumerate(leaf.known)}
    expansion, repeats = None, []
    # Where steps await, each draw is a paid call, and has a simulation of its own.
    for _ in range(1 if problem.awaits else leaf.draws):
        await problem.start(leaf.route)
        seed = problem.reseed()
        reward, discount, over = await problem.play(leaf.action)
        legal: Sequence[Action] | Sampled = () if over else problem.actions()
        key = problem.key()
        if known and (place := known.get((key, not legal, len(problem.held)))) is not None:
            repeats.append((place, reward))
            continue
        snapshot = problem.save() if problem.awaits or (legal and leaf.wants_snapshot) else None
        state: Any = ()
        if legal:
            features = novelty_features(problem.env) if problem.rules.wants_features else None
            state = *await simulator.choices(legal, orders), problem.mover(), features
        expansion = Expansion(reward, discount, problem.held, seed, key, snapshot, *state)
        break
    simulator.expansion_seconds += perf_counter() - began
    return Evaluation(expansion, tuple(repeats))


def can_go_on(leaf: Leaf, reached: Evaluation) -> bool:
    """Is the problem now in the leaf's state, with a move to make?"""
    return not leaf.draws or bool(reached.expansion and reached.expansion.actions)


async def simulated(
    simulator: Simulator,
    expansion: Expansion | None = None,
    repeats: tuple[tuple[int, Return], ...] = (),
) -> Evaluation:
    """One simulation from the present state."""
    problem = simulator.problem
    problem.trace = trace = Trace()
    future, ended = await simulator.simulate()
    if not problem.rules.wants_line:
        return Evaluation(expansion, repeats, (future,), not ended)
    end: tuple[Hashable, ...] = ()
    if trace.actions and (least := problem.rules.end_from) < math.inf:
        total = future if expansion is None else expansion.reward + expansion.discount * future
        end = problem.end() if total >= least else ()
    rollout = Rollout(trace.line(ended and bool(trace.actions), end), future, trace.movers)
    return Evaluation(expansion, repeats, (future,), not ended, (rollout,), rollout)
