"""Small games given by a rule, with plain or awaiting steps."""

import functools

import wuuct
from wuuct import SearchConfig

AUTO = functools.partial(SearchConfig.preset, "auto")


class Rules:
    """A game given as a function of the state and the action: (next state, reward)."""

    def __init__(self, start, actions, rule, mover=None):
        self.start, self.actions, self.rule, self.mover = start, actions, rule, mover
        self.reset()

    def reset(self, seed=None):
        self.state = self.start

    def legal_actions(self):
        return self.actions(self.state)

    def snapshot(self):
        return self.state

    def restore(self, snapshot):
        self.state = snapshot

    def apply(self, action):
        self.state, reward = self.rule(self.state, action)
        return reward, self.legal_actions() == []


class Plain(Rules, wuuct.Environment):
    def step(self, action):
        return self.apply(action)


class Awaiting(Rules, wuuct.AsyncEnvironment):
    async def step(self, action):
        return self.apply(action)


def with_turns(kind, players):
    """Having a `player` method changes the plan, so one player's problems have none."""

    class Game(kind):
        def player(self):
            return self.mover(self.state)

    return Game if players > 1 else kind


def search(env, config=None, **options):
    return wuuct.search(env, config, **{"workers": 0, "seed": 0, "check": False} | options)


def for_days(days, actions):
    return lambda state: actions if state[0] < days else []


def sums(kind, players=1, days=5):
    """Add 0, 1 or 2 each day, so that paths meet. Everyone is paid if the sum ends as 7."""

    def rule(state, number):
        day, total = state[0] + 1, state[1] + number
        prize = float(day == days and total == 7)
        return (day, total), prize if players == 1 else (prize,) * players

    kind = with_turns(kind, players)
    return kind((0, 0), for_days(days, [0, 1, 2]), rule, lambda state: state[0] % players)


def coins(kind, players=1):
    """Forty picks of a coin, which pays the mover its number."""

    def rule(picks, coin):
        each = tuple(float(coin * (seat == len(picks) % players)) for seat in range(players))
        return (*picks, coin), each if players > 1 else each[0]

    def actions(picks):
        return list(range(5)) if len(picks) < 40 else []

    return with_turns(kind, players)((), actions, rule, lambda picks: len(picks) % players)


class Sums(wuuct.BatchPolicy):
    def __init__(self):
        self.calls = []

    def encode(self, env):
        return env.state

    def evaluate(self, states, actions):
        self.calls.append(len(states))
        return [(None, 0.0)] * len(states)
