"""Rows of statistics that a program or a person has added to a table, as ImageJ's Mean, SD, Min and Max."""

import re
from typing import TYPE_CHECKING

import numpy as np

from actinbundle.traces import cells

if TYPE_CHECKING:
    import pandas as pd

LABEL_COLUMNS = 2
"""The name of such a row stands in one of the first so many columns."""
OF_STATISTICS = "of statistics, such as a mean,"
_STATISTIC = re.compile(
    r"(mean|average|avg|median|min|minimum|max|maximum|range|sum|total|count|variance|var"
    r"|s\.?d|s\.?e|s\.?e\.?m|std?\.? ?(dev|err)?|standard (deviation|error))[.:]?",
    re.IGNORECASE,
)
_FEW = 0.4
"""In a column where a larger share of the cells has such a name, it says something else."""


def _counts_rows(examples: list[str]) -> bool:
    numbers = [int(cell) for cell in examples if cell.isdecimal()]
    return len(numbers) > _FEW * len(examples) and bool((np.diff(numbers) == 1).all()) and len(numbers) > 2


def summary_rows(labels: "pd.Series", examples: list[str]) -> np.ndarray:
    """Which rows one column marks as statistics: by such a name, or by any word in place of a row's number.

    The `examples` are that column's first cells.
    """
    if labels.dtype.kind in "fiubmM":
        return np.zeros(len(labels), bool)
    if _counts_rows(examples):
        text = cells.as_text(labels)
        marked = text.str[:1].str.isalpha().to_numpy(bool, copy=True)
        marked[marked] = [cells.is_word(cell) for cell in text[marked]]
        return marked
    if sum(bool(_STATISTIC.fullmatch(cell)) for cell in examples) > _FEW * len(examples):
        return np.zeros(len(labels), bool)
    names = [label for label in labels.dropna().unique() if _STATISTIC.fullmatch(str(label).strip())]
    return labels.isin(names).to_numpy(bool)
