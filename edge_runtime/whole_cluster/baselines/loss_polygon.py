"""A line's squared current, (P² + Q²) / v, between straight bounds over all that can flow on it.

Tangents to the two squares lie below it, and a chord above. That leaves a MILP a little power to burn. Where it does,
the line can be held on the tangents, at the cost of on/off columns.
"""

import numpy as np

from edge_runtime.dispatch.inputs import Mask
from edge_runtime.dispatch.problem import Index
from edge_runtime.series.horizon import Array
from edge_runtime.whole_cluster.baselines.linear_program import LinearProgram, Term

_TOUCHES = (0.1, 0.2, 0.32, 0.48, 0.68, 0.92)  # of the most that can flow either way
_FAR = 100.0  # in the program's units of power
_ROUNDING = 2e-6


class LossPolygon:
    """The rows that bound one line's squared current, in every step."""

    def __init__(
        self, program: LinearProgram, columns: list[Index], ranges: Array, band: tuple[float, float], usual: Array
    ) -> None:
        """`columns` are P, Q, the squared current and v; `ranges` are as `flow_ranges` gives them; `usual` is a v."""
        *self._powers, current, self._voltage = columns
        self._program, self._band, zero = program, band, np.zeros(len(current))
        least, most = ranges
        chord: list[Term] = [(current, band[0]), *zip(self._powers, -(least + most), strict=True)]
        program.add_rows(chord, zero - np.inf, _ROUNDING - (least * most).sum(axis=0))
        ends = ranges.clip(-_FAR, _FAR).transpose(1, 0, 2)
        self._reaches = abs(ends).max(axis=1)
        self._slopes = [[zero, *(share * end / usual for share in _TOUCHES for end in both)] for both in ends]
        self._squares = [program.add_columns(zero, np.inf) for _ in self._powers]
        for part, slopes in enumerate(self._slopes):
            for slope in slopes[1:]:
                program.add_rows(self._above_tangent(part, slope, zero == 0), zero, np.inf)
        self.floor = program.add_rows([(current, 1.0), *((square, -1.0) for square in self._squares)], zero, np.inf)

    def hold(self, steps: Mask) -> None:
        """Each square then lies on one of its tangents, so the loss is a little under the true one at any flow."""
        program, (low, high), zero = self._program, self._band, np.zeros(steps.sum())
        program.row_high[self.floor[steps]] = 0
        for part, slopes in enumerate(self._slopes):
            chosen, reach = [program.add_columns(zero, 1.0, switch_kw=1.0) for _ in slopes], self._reaches[part, steps]
            program.add_rows([(switch, 1.0) for switch in chosen], zero + 1, 1)
            for switch, slope in zip(chosen, slopes, strict=True):
                slack = reach**2 / low + 2 * abs(slope[steps]) * reach + slope[steps] ** 2 * high
                program.add_rows([*self._above_tangent(part, slope, steps), (switch, slack)], zero - np.inf, slack)

    def _above_tangent(self, part: int, slope: Array, steps: Mask) -> list[Term]:
        square, power, voltage = self._squares[part][steps], self._powers[part][steps], self._voltage[steps]
        return [(square, 1.0), (power, -2 * slope[steps]), (voltage, slope[steps] ** 2)]
