"""Figures over several rounds, and Markdown tables of them."""

import math
from statistics import median


def number(value):
    """Three significant digits, or a whole number."""
    if math.isinf(value):
        return "∞"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def duration(ns):
    for unit, size in (("s", 1e9), ("ms", 1e6)):
        if ns >= size:
            return f"{number(ns / size)} {unit}"
    return f"{number(ns / 1e3)} µs"


def size(count):
    return f"{number(count / 1000)} kB"


def percent(share):
    return f"{number(100 * share)}%"


def ratios(dividends, divisors):
    """Round by round, so that whatever slows one round down cancels out."""
    return [a / b if b else math.inf for a, b in zip(dividends, divisors)]


def spread(values):
    return f"{number(median(values))}× ({number(min(values))}–{number(max(values))})"


def span(values, show=number):
    lowest, highest = show(min(values)), show(max(values))
    return lowest if lowest == highest else f"{lowest}–{highest}"


def verdict(target, holds):
    return f"{target}: {'met' if holds else 'MISSED'}"


def print_table(title, header, rows):
    lines = [header, *rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    print(f"\n### {title}\n")
    for line in [header, ["-" * width for width in widths], *rows]:
        print("|", " | ".join(map(str.ljust, line, widths)), "|", flush=True)
