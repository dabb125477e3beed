"""The CPU time and peak memory of reading players' rates, up to the limit of 64 MiB."""

import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import count
from pathlib import Path
from time import process_time

from wuuct.passrate import read_rates

FORMS = {"level,rate": "{0:x},.{1}\n", "level,tries,wins": "{0:x},9,{1}\n"}
"""Their rows are about as short as rows can be, and so as many."""


def measure(header, size):
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "rates.csv")).open("w") as file:
            written = file.write(header + "\n")
            for number in count():
                if (
                    written := written + file.write(FORMS[header].format(number, number % 9))
                ) > size:
                    break
        began = process_time()
        rows = len(read_rates(path))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    each = (process_time() - began) / rows * 1e6
    return (
        f"{header}, {size / 2**20:.0f} MiB: {rows:,} rows, {each:.1f} µs each, peak {peak:,.0f} MiB"
    )


if __name__ == "__main__":
    for header in FORMS:
        for mebibytes in (4, 64):
            with ProcessPoolExecutor(1) as pool:
                print(pool.submit(measure, header, mebibytes * 2**20 - 99).result(), flush=True)
