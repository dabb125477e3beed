"""What the measuring scripts share."""

import statistics


def spread(values, digits=2):
    """The median and the range, as text."""
    low, middle, high = min(values), statistics.median(values), max(values)
    return f"{middle:.{digits}f} ({low:.{digits}f}–{high:.{digits}f}, n={len(values)})"


def mean_and_deviation(values):
    return f"{statistics.mean(values):.1f} ± {statistics.stdev(values):.1f}"
