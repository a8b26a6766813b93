"""The published method's settings, at the paper's values."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    rho: float = 1.0
    tolerance: float = 1e-3  # of both residuals, in per unit, in every step
    max_iterations: int = 500
    # True only where nobody follows the plan: it then names the network limits that it breaks, instead of failing.
    may_break_limits: bool = False
