"""Classes of a linear program's columns and rows that nothing tells apart, such as those of twin engines.

They are found by colour refinement. Setting each column to the mean of its class keeps a solution feasible, at the same
cost. So a MILP may search for how many of a class are on, and need not try each way of choosing which.
"""

import numpy as np
from scipy import sparse

from edge_runtime.dispatch.problem import Index
from edge_runtime.series.horizon import Array

_DIGITS = 9


def alike(matrix: sparse.coo_matrix, column_facts: list[Array], row_facts: list[Array]) -> tuple[Index, Index]:
    """The class of each column and of each row, numbered from 0. Those of a class agree in every one of the facts."""
    columns, rows = (_classes([fact.round(_DIGITS) for fact in facts]) for facts in (column_facts, row_facts))
    weights = _classes([matrix.data.round(_DIGITS)])
    while True:
        rows = _split(rows, matrix.row, _classes([weights, columns[matrix.col]]))
        finer = _split(columns, matrix.col, _classes([weights, rows[matrix.row]]))
        if finer.max() == columns.max():
            return columns, rows
        columns = finer


def _classes(facts: list[Array | Index]) -> Index:
    classes = np.zeros(len(facts[0]), np.intp)
    for fact in facts:
        classes = np.unique(classes * len(fact) + np.unique(fact, return_inverse=True)[1], return_inverse=True)[1]
    return classes


def _split(classes: Index, owners: Index, kinds: Index) -> Index:
    """Part those whose entries differ in kind. A sum of random marks stands for the kinds that each has."""
    marks, sums = np.random.default_rng(0).integers(2**62, size=len(kinds)), np.zeros(len(classes), np.intp)
    np.add.at(sums, owners, marks[kinds])
    return _classes([classes, sums])
