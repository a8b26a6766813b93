"""The deadband on the forecast error, so that noise is not written to devices."""

_LASTING_S = 60.0  # a gap of the deadband's size for this long, or a smaller one for longer, is no noise


class Deadband:
    """Holds the error that is shared out. The grid, or the unit that holds the frequency, carries the gap."""

    def __init__(self, width_kw: float) -> None:
        self._width_kw = width_kw
        self._held_kw = self._gap_kws = 0.0

    def held_kw(self, error_kw: float, elapsed_s: float) -> float:
        gap_kw = error_kw - self._held_kw
        self._gap_kws += gap_kw * elapsed_s
        if abs(gap_kw) > self._width_kw:
            self.hold(error_kw * (abs(error_kw) > self._width_kw / 2))
        elif abs(self._gap_kws) >= self._width_kw * _LASTING_S:
            self.hold(error_kw)
        return self._held_kw

    def hold(self, error_kw: float) -> None:
        self._held_kw, self._gap_kws = error_kw, 0.0
