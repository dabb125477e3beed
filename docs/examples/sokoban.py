"""Sokoban as a plug-in. Its levels are the rows of a CSV file with `level` and `layout` columns.

A layout is in the usual notation, with `|` between its rows.
"""

import csv

import wuuct

WAYS = {"up": (0, -1), "down": (0, 1), "left": (-1, 0), "right": (1, 0)}


class Sokoban(wuuct.Environment):
    def __init__(self, level: str, file: str) -> None:
        with open(file, encoding="utf-8-sig", newline="") as table:
            layout = {row["level"]: row["layout"] for row in csv.DictReader(table)}[level]
        rows = layout.split("|")
        cells = {(x, y): sign for y, row in enumerate(rows) for x, sign in enumerate(row)}
        self.floor = frozenset(cell for cell, sign in cells.items() if sign != "#")
        self.goals = frozenset(cell for cell, sign in cells.items() if sign in ".*+")
        keeper = next(cell for cell, sign in cells.items() if sign in "@+")
        self.start = keeper, frozenset(cell for cell, sign in cells.items() if sign in "$*")
        self.reset()

    def reset(self, seed=None):
        self.keeper, self.boxes = self.start

    def legal_actions(self):
        (x, y), legal = self.keeper, []
        for way, (dx, dy) in () if self.passed() else WAYS.items():
            near, far = (x + dx, y + dy), (x + 2 * dx, y + 2 * dy)
            blocked = near in self.boxes and (far not in self.floor or far in self.boxes)
            if near in self.floor and not blocked:
                legal.append(way)
        return legal

    def step(self, way):
        (x, y), (dx, dy), reward = self.keeper, WAYS[way], 0
        self.keeper = near = x + dx, y + dy
        if near in self.boxes:
            far = x + 2 * dx, y + 2 * dy
            self.boxes = self.boxes - {near} | {far}
            reward = (far in self.goals) - (near in self.goals)
        return reward + 10 * self.passed(), self.passed()

    def passed(self):
        return self.boxes == self.goals

    def move_limit(self):
        return 200

    def snapshot(self):
        return self.keeper, self.boxes

    def restore(self, snapshot):
        self.keeper, self.boxes = snapshot

    def key(self):
        return self.keeper, self.boxes
