"""An Atari game in which no two lines share a key, to show what merging is worth."""

from wuuct_envs.atari import Atari


class Unmerged(Atari):
    history = 0

    def reset(self, seed=None):
        self.history = 0
        super().reset(seed)

    def step(self, action):
        self.history = hash((self.history, action))
        return super().step(action)

    def snapshot(self):
        return self.history, super().snapshot()

    def restore(self, snapshot):
        self.history = snapshot[0]
        super().restore(snapshot[1])

    def key(self):
        return self.history
