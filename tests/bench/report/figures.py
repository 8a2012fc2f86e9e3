"""Grouping, intervals and tables."""

import warnings
from collections import defaultdict

import numpy as np
from scipy.stats import DegenerateDataWarning, bootstrap


def grouped(records, field):
    groups = defaultdict(list)
    for record in records:
        groups[record[field]].append(record)
    return dict(groups)


def column(records, field):
    return np.array([record[field] for record in records], dtype=float)


def paired(ours, theirs, key, field):
    """Two columns in which each row is of the same job, or the same round."""
    others = {record[key]: record for record in theirs}
    ours = [record for record in ours if record[key] in others]
    return column(ours, field), column([others[record[key]] for record in ours], field)


def ratio(ours, theirs, of=np.mean):
    """Their ratio, and the ends of its 95% interval from resampling the pairs."""

    def statistic(left, right, axis=-1):
        with np.errstate(divide="ignore", invalid="ignore"):
            return of(left, axis=axis) / of(right, axis=axis)

    value = statistic(ours, theirs)
    if len(ours) < 2 or not np.isfinite(value):
        return value, value, value
    options = {"paired": True, "method": "percentile", "n_resamples": 2000, "batch": 200, "rng": 0}
    with warnings.catch_warnings(action="ignore", category=DegenerateDataWarning):
        return value, *bootstrap((ours, theirs), statistic, **options).confidence_interval


def change(ours, theirs, with_interval=True):
    value, low, high = (100 * (each - 1) for each in ratio(ours, theirs))
    interval = f" [{low:+.1f}, {high:+.1f}]" if with_interval and low <= high else ""
    return f"{value:+.1f}%{interval}" if np.isfinite(value) else "-"


def p99(values, axis=-1):
    return np.percentile(values, 99, axis=axis)


def table(header, rows):
    def cell(value):
        if isinstance(value, str):
            return value
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"

    lines = [header, ["---"] * len(header), *([*map(cell, row)] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
