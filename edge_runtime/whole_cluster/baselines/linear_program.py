"""A linear program that grows between solves, and its solution by HiGHS."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from edge_runtime.dispatch.inputs import Mask
from edge_runtime.dispatch.problem import Index, SolverFailure
from edge_runtime.series.horizon import Array

TIME_LIMIT_S = 300.0  # a last resort: unlike the limit on nodes, it makes the answer depend on the machine

Term = tuple[Index, Array | float]


@dataclass(frozen=True)
class Compiled:
    """A linear program in the form that HiGHS takes."""

    cost: Array
    low: Array
    high: Array
    matrix: sparse.csc_matrix
    row_low: Array
    row_high: Array

    def load(self, integer: Mask, options: Mapping[str, bool | int | float]) -> highspy.Highs:
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in {"output_flag": False, "threads": 1, "time_limit": TIME_LIMIT_S, **options}.items():
            check_status(highs.setOptionValue(option, value), f"the option {option}")
        matrix = sparse.csc_matrix(self.matrix)
        status = highs.passModel(
            len(self.low),
            len(self.row_low),
            matrix.nnz,
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            self.cost,
            self.low,
            self.high,
            self.row_low,
            self.row_high,
            matrix.indptr[:-1].astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
            integer.astype(np.int32),
        )
        check_status(status, "the model")
        return highs


class LinearProgram:
    """Minimise cost·x, with x and the rows within their bounds. The bounds may be changed in place."""

    def __init__(self) -> None:
        self.low, self.high, self.cost, self.row_low, self.row_high = (np.empty(0) for _ in range(5))
        self.switch_kw = np.empty(0)  # above 0 where the column must be 0 or this
        self.entries: list[tuple[Index, Index, Array]] = []  # rows, columns, weights
        self._basis: highspy.HighsBasis | None = None

    def add_columns(
        self, low: Array, high: Array | float, cost: Array | float = 0.0, switch_kw: Array | float = 0.0
    ) -> Index:
        zero = np.zeros(len(low))
        self.low, self.high = np.append(self.low, low), np.append(self.high, zero + high)
        self.cost, self.switch_kw = np.append(self.cost, zero + cost), np.append(self.switch_kw, zero + switch_kw)
        self._basis = None
        return np.arange(len(self.low) - len(low), len(self.low))

    def add_rows(self, terms: Iterable[Term], low: Array, high: Array | float) -> Index:
        rows, zero = len(self.row_low) + np.arange(len(low)), np.zeros(len(low))
        self.entries += [(rows, columns, zero + weights) for columns, weights in terms]
        self.row_low, self.row_high = np.append(self.row_low, low), np.append(self.row_high, zero + high)
        return rows

    def compile(self) -> Compiled:
        rows, columns, weights = (np.concatenate(part) for part in zip(*self.entries, strict=True))
        matrix = sparse.csc_matrix((weights, (rows, columns)), (len(self.row_low), len(self.low)))
        matrix.eliminate_zeros()
        return Compiled(self.cost, self.low, self.high, matrix, self.row_low, self.row_high)

    def solve(self) -> tuple[Array, Array]:
        """As an LP, from the last basis. Returns the values and the rows' duals."""
        highs = self.compile().load(np.zeros(len(self.low), bool), {})
        if basis := self._basis:
            rows = basis.row_status
            basis.row_status = rows + [highspy.HighsBasisStatus.kBasic] * (len(self.row_low) - len(rows))
            check_status(highs.setBasis(basis), "the last basis")
        if highs.run() == highspy.HighsStatus.kError or highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            if not basis:
                raise failure(highs, "valid plan")
            self._basis = None  # nearly parallel tangents can make a basis singular
            return self.solve()
        self._basis, solution = highs.getBasis(), highs.getSolution()
        return np.clip(solution.col_value, self.low, self.high), np.array(solution.row_dual)


def check_status(status: highspy.HighsStatus, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverFailure(f"The central solve failed: HiGHS refused {what}.")


def failure(highs: highspy.Highs, sought: str) -> SolverFailure:
    status = highs.getModelStatus()
    return SolverFailure(f"The central solve found no {sought}. HiGHS reports: {highs.modelStatusToString(status)}.")
