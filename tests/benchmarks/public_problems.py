"""Job shops, tours, tours with time windows and SameGame, read from their public files."""

import math

import wuuct


def numbers(path, kind=int):
    lines = [line.split() for line in path.read_text().splitlines()]
    return [tuple(map(kind, words)) for words in lines if words and words[0][0] != "#"]


class JobShop(wuuct.Environment):
    """In JSPLIB's format. An action schedules a job's next operation, and costs any delay."""

    def __init__(self, path):
        (jobs, self.machines), *rows = numbers(path)
        self.jobs = tuple(tuple(zip(row[::2], row[1::2], strict=True)) for row in rows[:jobs])
        self.reset()

    def reset(self, seed=None):
        self.restore(([0] * len(self.jobs), [0] * len(self.jobs), [0] * self.machines, 0, 0))

    def snapshot(self):
        return *map(tuple, (self.next, self.job_free, self.machine_free)), self.end, self.placed

    key = snapshot

    def restore(self, snapshot):
        *lists, self.end, self.placed = snapshot
        self.next, self.job_free, self.machine_free = map(list, lists)

    def legal_actions(self):
        return [job for job, done in enumerate(self.next) if done < self.machines]

    def step(self, job):
        machine, minutes = self.jobs[job][self.next[job]]
        finish = minutes + max(self.job_free[job], self.machine_free[machine])
        self.job_free[job] = self.machine_free[machine] = finish
        self.next[job] += 1
        before, self.end, self.placed = self.end, max(self.end, finish), self.placed + 1
        return before - self.end, self.placed == len(self.jobs) * self.machines


class Tour(wuuct.Environment):
    """TSPLIB's instances in the plane, whose distances are rounded."""

    clock = 0.0

    def __init__(self, path):
        rows = map(str.split, path.read_text().partition("NODE_COORD_SECTION")[2].splitlines())
        towns = [tuple(map(float, row[1:])) for row in rows if len(row) == 3]
        self.legs = tuple(tuple(math.floor(math.dist(a, b) + 0.5) for b in towns) for a in towns)
        self.reset()

    def reset(self, seed=None):
        self.restore((0, range(1, len(self.legs)), 0.0))

    def snapshot(self):
        return self.town, tuple(self.unvisited), self.clock

    key = snapshot

    def restore(self, snapshot):
        self.town, self.unvisited, self.clock = snapshot[0], list(snapshot[1]), snapshot[2]

    def legal_actions(self):
        return self.unvisited.copy()

    def step(self, town):
        self.unvisited.remove(town)
        reward, self.town = -self.legs[self.town][town], town
        return (reward, False) if self.unvisited else (reward - self.legs[town][0], True)


class TimedTour(Tour):
    """Potvin and Bengio's instances. Waiting is free, and each late arrival costs `LATE`."""

    LATE = 1e6

    def __init__(self, path):
        (count,), *rows = numbers(path, float)
        self.legs, self.windows = tuple(rows[: int(count)]), tuple(rows[int(count) :])
        self.reset()

    def travel(self, town):
        (opens, closes), leg = self.windows[town], self.legs[self.town][town]
        self.town, self.clock = town, max(opens, self.clock + leg)
        return -leg - self.LATE * (self.clock > closes + 1e-9)

    def step(self, town):
        self.unvisited.remove(town)
        reward = self.travel(town)
        return (reward, False) if self.unvisited else (reward + self.travel(0), True)


class SameGame(wuuct.Environment):
    """A standard board. An action is a group's colour and first cell. Clearing all pays 1,000."""

    def __init__(self, path, board):
        rows = numbers(path)[15 * board - 15 : 15 * board]
        self.start = tuple(bytes(column) for column in zip(*reversed(rows), strict=True))
        self.reset()

    def reset(self, seed=None):
        self.state = self.start

    def snapshot(self):
        return self.state

    key = snapshot

    def restore(self, snapshot):
        self.state = snapshot

    def group(self, colour, x, y):
        columns, cells, found = self.state, [(x, y)], {(x, y)}
        for x, y in cells:
            for cell in (x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1):
                a, b = cell
                is_inside = 0 <= a < len(columns) and 0 <= b < len(columns[a])
                if is_inside and columns[a][b] == colour and cell not in found:
                    found.add(cell)
                    cells.append(cell)
        return found

    def legal_actions(self):
        seen, actions = set(), []
        for x, column in enumerate(self.state):
            right = self.state[x + 1] if x + 1 < len(self.state) else b""
            for y, colour in enumerate(column):
                if (x, y) not in seen and colour in column[y + 1 : y + 2] + right[y : y + 1]:
                    seen |= self.group(colour, x, y)
                    actions.append((colour, x, y))
        return actions

    def step(self, action):
        group, columns = self.group(*action), list(self.state)
        for x in {x for x, _ in group}:
            columns[x] = bytes(c for y, c in enumerate(columns[x]) if (x, y) not in group)
        self.state = tuple(filter(None, columns))
        return (len(group) - 2) ** 2 + 1000 * (not self.state), not self.state
