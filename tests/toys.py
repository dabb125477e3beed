"""Small environments with known answers."""

import random
import time
from functools import cache

import wuuct


class Chain(wuuct.Environment):
    """One action, with these rewards in turn."""

    def __init__(self, rewards=(0, 0, 1)):
        self.rewards = tuple(rewards)
        self.position = 0

    def reset(self, seed=None):
        self.position = 0

    def legal_actions(self):
        return ["go"] if self.position < len(self.rewards) else []

    def step(self, action):
        self.position += 1
        return self.rewards[self.position - 1], self.position == len(self.rewards)

    def snapshot(self):
        return self.position

    def restore(self, snapshot):
        self.position = snapshot


class Bandit(wuuct.Environment):
    """One move, which pays its entry of `rewards`."""

    def __init__(self, rewards=(0.0, 1.0)):
        self.rewards = tuple(rewards)
        self.over = False

    def reset(self, seed=None):
        self.over = False

    def legal_actions(self):
        return [] if self.over else list(range(len(self.rewards)))

    def step(self, action):
        assert not self.over
        self.over = True
        return self.rewards[action], True


class Layers(wuuct.Environment):
    """A random deterministic problem: `depth` moves through layers of five states."""

    def __init__(self, problem=0, depth=4, width=3, scale=1.0, shift=0.0):
        self.problem, self.depth, self.width = problem, depth, width
        self.scale, self.shift = scale, shift
        self.reset()

    def reset(self, seed=None):
        self.layer = self.state = 0

    def legal_actions(self):
        return range(self.width if self.layer < self.depth else 0)

    def step(self, action):
        assert action in self.legal_actions()
        reward, self.state = transition(self.problem, self.layer, self.state, action)
        self.layer += 1
        return reward * self.scale + self.shift, self.layer == self.depth

    def optimal_values(self, discount=1.0):
        """Each action's exact value now, by dynamic programming."""

        @cache
        def values(layer, state):
            if layer == self.depth:
                return [0.0]
            steps = (transition(self.problem, layer, state, a) for a in range(self.width))
            return [reward + discount * max(values(layer + 1, after)) for reward, after in steps]

        return values(self.layer, self.state)


@cache
def transition(problem, layer, state, action):
    rng = random.Random(f"{problem} {layer} {state} {action}")
    return rng.random(), rng.randrange(5)


class Walk(wuuct.Environment):
    """Never ends. Each step waits `wait` seconds; snapshots carry `padding` bytes."""

    def __init__(self, width=2, wait=0.0, padding=0):
        self.width, self.wait, self.padding = width, wait, padding
        self.position = 0

    def reset(self, seed=None):
        self.position = 0

    def legal_actions(self):
        return range(self.width)

    def step(self, action):
        if self.wait:
            time.sleep(self.wait)
        self.position = (self.position * 6364136223846793005 + 2 * action + 1) % 2**64
        return (self.position >> 40) / 2**24, False

    def snapshot(self):
        return self.position.to_bytes(8) + bytes(self.padding)

    def restore(self, snapshot):
        self.position = int.from_bytes(snapshot[:8])

    def key(self):
        return self.position


class Gamble(wuuct.Environment):
    """A pays 0.5. B leads one time in ten to a state whose only move pays 1."""

    stochastic = True

    def __init__(self):
        self.reset()

    def reset(self, seed=None):
        self.rng = random.Random(seed)
        self.place = "start"

    def legal_actions(self):
        return {"start": ["A", "B"], "end": []}.get(self.place, ["collect"])

    def step(self, action):
        if action == "B":
            self.place = "lucky" if self.rng.random() < 0.1 else "unlucky"
            return 0.0, False
        reward = 0.5 if action == "A" else float(self.place == "lucky")
        self.place = "end"
        return reward, True


class Drift(wuuct.Environment):
    """Six steps with continuous noise, so that no outcome comes twice. Right is better."""

    stochastic = True

    def __init__(self):
        self.reset()

    def reset(self, seed=None):
        self.parts = {"rng": random.Random(seed)}
        self.x, self.time = 0.0, 0

    def legal_actions(self):
        return [-1, 1] if self.time < 6 else []

    def step(self, action):
        self.x += action + self.parts["rng"].gauss(0, 1)
        self.time += 1
        return self.x, self.time == 6


class TicTacToe(wuuct.Environment):
    LINES = ((0, 1, 2), (3, 4, 5), (6, 7, 8), (0, 3, 6), (1, 4, 7), (2, 5, 8), (0, 4, 8), (2, 4, 6))

    def __init__(self, board="." * 9):
        self.board = board

    def reset(self, seed=None):
        self.board = "." * 9

    def player(self):
        return (9 - self.board.count(".")) % 2

    def won(self):
        board = self.board
        return any(board[a] == board[b] == board[c] != "." for a, b, c in self.LINES)

    def legal_actions(self):
        return [] if self.won() else [i for i, cell in enumerate(self.board) if cell == "."]

    def step(self, action):
        self.board = self.board[:action] + "XO"[self.player()] + self.board[action + 1 :]
        won = self.won()
        return float(won), won or "." not in self.board

    def snapshot(self):
        return self.board

    def restore(self, snapshot):
        self.board = snapshot
