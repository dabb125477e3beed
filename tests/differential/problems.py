"""Small random problems of every kind that the planner takes, and their exact answers."""

import asyncio
import copy
import functools
import random
from typing import NamedTuple

import wuuct

LABELS = [(0, 1, 2), ("left", "stay", "right"), (None, (), ("x", 1))]


class Kind(NamedTuple):
    players: int
    pays: str
    """"numbers", "tuples", or "both", where only some steps give a tuple."""
    has_player_method: bool
    chance: bool
    actions: str
    awaits: bool
    saving: str
    rewards: str
    has_lives: bool
    has_own_rollouts: bool

    @classmethod
    def draw(cls, rng):
        players = rng.choice([1, 1, 1, 1, 2, 2, 2, 3, 4])
        pays = rng.choice(
            [["numbers"], ["numbers"] * 3 + ["tuples"], ["tuples", "both"]][min(players, 3) - 1]
        )
        chance, awaits = rng.random() < 0.2, rng.random() < 0.2
        # The manual asks for a snapshot where steps await, and with chance for a key beside it.
        savings = ["key", "timeless key"] + ["snapshot"] * (not chance) + ["default"] * (not awaits)
        return cls(
            players,
            pays,
            players > 1 or rng.random() < 0.15,
            chance,
            rng.choice(["listed"] * 6 + ["sampled", "mixed"]),
            awaits,
            rng.choice(savings),
            rng.choice(["real", "real", "costs", "whole", "wins", "huge", "tiny"]),
            rng.random() < 0.2,
            not awaits and pays != "both" and rng.random() < 0.15,
        )


class Edge(NamedTuple):
    odds: float
    place: int
    reward: object
    ends: bool
    hurts: bool


class Graph:
    """Places joined by edges, with cycles and dead ends. A clock ends the episode."""

    def __init__(self, rng, kind):
        self.kind, self.unit = kind, {"huge": 1e14, "tiny": 1e-11}.get(kind.rewards, 1.0)
        size, self.limit = rng.randint(2, 7), rng.randint(2, 3 if kind.chance else 6)
        labels = rng.choice(LABELS)
        self.movers = [rng.randrange(kind.players) for _ in range(size)]
        share = {"listed": 0, "mixed": 0.5, "sampled": 1}[kind.actions]
        self.samples = [rng.random() < share for _ in range(size)]
        self.edges = []
        for place in range(size):
            count = rng.choice([0, 1, 2, 2, 2, 3, 3] if place else [2, 3])
            self.edges.append(
                {a: self._outcomes(rng, place, size) for a in rng.sample(labels, count)}
            )

    def _outcomes(self, rng, place, size):
        odds = rng.choice([[1], [0.5, 0.5], [0.2, 0.8]]) if self.kind.chance else [1]
        edges = []
        for each in odds:
            ends, hurts = rng.random() < 0.15, self.kind.has_lives and rng.random() < 0.2
            numbers = tuple(self._number(rng, ends) for _ in range(self.kind.players))
            # From the start, some step must give a tuple.
            is_tuple = self.kind.pays == "tuples" or (self.kind.pays == "both" and place % 2 == 0)
            edges.append(
                Edge(each, rng.randrange(size), numbers if is_tuple else numbers[0], ends, hurts)
            )
        return edges

    def _number(self, rng, ends):
        if self.kind.rewards == "wins":
            return rng.choice([-1, 0, 1]) * ends
        if self.kind.rewards == "whole":
            return rng.randint(-2, 3)
        return self.unit * (rng.uniform(-1, 1) - 1.2 * (self.kind.rewards == "costs"))

    def shared_out(self, reward, mover):
        if isinstance(reward, tuple):
            return list(reward)
        others = -reward if self.kind.players == 2 else 0
        return [reward if each == mover else others for each in range(self.kind.players)]


class Oracle:
    """Exhaustive expectimax and max^n, with held actions and lost lives as search takes them."""

    def __init__(self, graph, discount, repeat=1, penalty=None):
        self.graph, self.discount, self.repeat, self.penalty = graph, discount, repeat, penalty
        self.is_ambiguous = False
        """Rounding could decide between moves that are alike only to their mover."""
        self.state = functools.cache(self._state)

    def without_a_clock(self, steps):
        """Of an endless graph, as far as so many steps. From the last back, to spare the stack."""
        self.graph = copy.copy(self.graph)
        self.graph.limit = steps
        for time in reversed(range(steps)):
            for place in range(len(self.graph.edges)):
                self.state(place, time)
        return self

    def actions(self, place, time):
        """Each action's return for each player."""
        return {a: self._held(place, time, a, self.repeat) for a in self.graph.edges[place]}

    def _state(self, place, time):
        returns, mover = list(self.actions(place, time).values()), self.graph.movers[place]
        if not returns:
            return [0.0] * self.graph.kind.players
        top = max(each[mover] for each in returns)
        best = [each for each in returns if top - each[mover] < 1e-9 * self.graph.unit]
        if any(each != best[0] for each in best) and self.graph.kind.pays != "numbers":
            self.is_ambiguous |= any(4 * number % 1 for each in best for number in each)
        return [sum(column) / len(best) for column in zip(*best, strict=True)]

    def _held(self, place, time, action, steps):
        graph, mover = self.graph, self.graph.movers[place]
        total = [0.0] * graph.kind.players
        for edge in graph.edges[place][action]:
            paid, rest = graph.shared_out(edge.reward, mover), [0.0] * len(total)
            if edge.hurts and self.penalty is not None:
                cost = graph.shared_out(-self.penalty, mover)
                if graph.kind.pays != "numbers":
                    cost = [-self.penalty * (player == mover) for player in range(len(total))]
                paid = [one + two for one, two in zip(paid, cost, strict=True)]
            elif not (edge.ends or time + 1 == graph.limit):
                goes_on = action in graph.edges[edge.place] and graph.movers[edge.place] == mover
                if steps > 1 and goes_on:
                    rest = self._held(edge.place, time + 1, action, steps - 1)
                else:
                    rest = self.state(edge.place, time + 1)
            for player in range(len(total)):
                total[player] += edge.odds * (paid[player] + self.discount * rest[player])
        return total


class Walker:
    """What every kind of environment shares. Its graph is left out of a written snapshot."""

    def __init__(self, graph):
        self.graph, self.stochastic = graph, graph.kind.chance
        self.reset(0)

    def reset(self, seed=None):
        self.place, self.time, self.over, self.lives = 0, 0, False, 9
        self.rng = random.Random(seed) if self.stochastic else None

    def moves(self):
        return [] if self.over else list(self.graph.edges[self.place])

    def legal_actions(self):
        moves = self.moves()
        is_sampled = moves and self.graph.samples[self.place]
        return wuuct.Sampled(lambda rng: rng.choice(moves)) if is_sampled else moves

    def lives_left(self):
        return self.lives

    def move(self, action):
        assert action in self.moves(), f"{action!r} is illegal"
        edges = self.graph.edges[self.place][action]
        edge = edges[bool(self.rng and self.rng.random() >= edges[0].odds)]
        self.place, self.time, self.lives = edge.place, self.time + 1, self.lives - edge.hurts
        self.over = edge.ends or self.time == self.graph.limit
        return edge.reward, self.over

    def position(self):
        return self.place, self.time, self.over, self.lives


class Plain(Walker, wuuct.Environment):
    def step(self, action):
        return self.move(action)


class Awaiting(Walker, wuuct.AsyncEnvironment):
    calls = 0

    async def step(self, action):
        self.calls += 1
        await asyncio.sleep(0)
        return self.move(action)


class TakesTurns:
    def player(self):
        return self.graph.movers[self.place]


class OwnRollouts:
    def random_rollout(self, rng, steps):
        totals, made = [0.0] * self.graph.kind.players, 0
        while made < steps and (moves := self.moves()):
            mover = self.graph.movers[self.place]
            paid = self.graph.shared_out(self.move(rng.choice(moves))[0], mover)
            totals, made = [sum(pair) for pair in zip(totals, paid, strict=True)], made + 1
        return totals[0] if self.graph.kind.pays == "numbers" else tuple(totals), made


class Snapshots:
    def snapshot(self):
        return self.position()

    def restore(self, snapshot):
        self.place, self.time, self.over, self.lives = snapshot
        self.rng = random.Random(0) if self.stochastic else None


class Keyed(Snapshots):
    def key(self):
        return self.position()


class TimelessKey(Snapshots):
    def key(self):
        return self.place, self.over, self.lives


@functools.cache
def _class_for(saving, awaits, takes_turns, has_own_rollouts):
    savers = {"snapshot": [Snapshots], "key": [Keyed], "timeless key": [TimelessKey]}
    parts = savers.get(saving, []) + [TakesTurns] * takes_turns + [OwnRollouts] * has_own_rollouts
    return type("Generated", (*parts, Awaiting if awaits else Plain), {})


def environment(graph):
    kind = graph.kind
    return _class_for(kind.saving, kind.awaits, kind.has_player_method, kind.has_own_rollouts)(
        graph
    )


class Uneven(wuuct.Policy):
    def prior(self, env, actions):
        return [1 + (env.place + number) % 3 for number in range(len(actions))]


class Hasty(wuuct.Policy):
    def rollout_action(self, env, actions, rng):
        if isinstance(actions, wuuct.Sampled):
            return actions.draw(rng)
        return actions[0] if rng.random() < 0.5 else rng.choice(actions)


def _guess(env):
    """A poor value, which must never outweigh what search has found out."""
    guess = env.graph.unit * (env.place % 3 - 1)
    return guess if env.graph.kind.pays == "numbers" else (guess,) * env.graph.kind.players


class Guessing(wuuct.Policy):
    def value(self, env):
        return _guess(env)


class GuessingInBatches(wuuct.BatchPolicy):
    def encode(self, env):
        return _guess(env)

    def evaluate(self, states, actions):
        return [(None, guess) for guess in states]


POLICIES = [wuuct.Policy] * 4 + [Uneven, Hasty, Guessing, GuessingInBatches]
