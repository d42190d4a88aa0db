"""Prints results."""
import statistics
from collections.abc import Sequence


def median_with_spread(samples: Sequence[float], digits: int) -> str:
    """The median, and half the distance between the quartiles as a share of it."""
    median = statistics.median(samples)
    if len(samples) < 2:
        return f"{median:.{digits}f}"
    low, _, high = statistics.quantiles(samples, n=4)
    return f"{median:.{digits}f} ±{(high - low) / 2 / median:3.0%}"


def ratio(samples: Sequence[float], baseline: Sequence[float]) -> str:
    return f"{statistics.median(samples) / statistics.median(baseline):.2f}"


def print_table(title: str, rows: Sequence[Sequence[str]]) -> None:
    """The first row holds the headings, and the first column the labels."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(f"\n{title}\n")
    for label, *cells in rows:
        figures = (cell.rjust(width) for cell, width in zip(cells, widths[1:]))
        print(label.ljust(widths[0]), *figures, sep="   ", flush=True)
