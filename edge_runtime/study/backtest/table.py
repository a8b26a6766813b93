"""A backtest's result as text."""

from collections.abc import Callable

from edge_runtime.study.backtest.comparison import TITLES, BacktestRun, Comparison

Row = tuple[str, list[str]]


def render(result: Comparison) -> str:
    rows = [("", [TITLES[name] for name in result.runs]), *rows_of(result)]
    label_width = max(len(label) for label, _ in rows)
    widths = [max(map(len, column)) + 3 for column in zip(*(cells for _, cells in rows), strict=True)]
    lines = [f"{result.cluster}, {result.first} to {result.last}", ""]
    lines += [label.ljust(label_width) + "".join(map(str.rjust, cells, widths)) for label, cells in rows]
    lines += ["", *(_verdict(result, name) for name in result.runs if name != "skerry")]
    if result.lower_bound is not None:
        lines.append(f"No run can cost less than {result.lower_bound:,.0f} {result.currency}".strip() + ".")
    lines.append("")
    lines += [f"{TITLES[name]}: {settings_of(run)}" for name, run in result.runs.items()]
    return "\n".join(lines + ["", *(f"Note: {note}" for note in result.notes)] * bool(result.notes))


def rows_of(result: Comparison) -> list[Row]:
    runs, money = list(result.runs.values()), f", {result.currency}" * bool(result.currency)

    def row(label: str, figure: Callable[[BacktestRun], float | None], digits: int = 0) -> Row:
        figures = map(figure, runs)
        return label, ["-" if value is None else f"{round(value, digits) + 0.0:,.{digits}f}" for value in figures]

    def fuel_row(key: str) -> Row:
        kind, unit = key.rsplit("_", 1)
        return row(f"Fuel of {kind.replace('_', ' ')}s, {unit}", lambda run: run.fuel[key])

    rows = [
        row(f"Cost{money}", lambda run: run.cost),
        row("  of operating", lambda run: run.operating_cost - run.peak_cost),
        row("  of storage run down", lambda run: -run.stored_value),
        *[row("  of peak prices", lambda run: run.peak_cost)] * any(run.peak_cost for run in runs),
        row("Above the lower bound", lambda run: run.above_bound),
        *(map(fuel_row, runs[0].fuel) if runs[0].fuel else [row("Fuel", lambda _: None)]),
        row("CO2, kg", lambda run: run.co2_kg),
        row("From engines, kWh", lambda run: run.engine_kwh),
        row("Starts", lambda run: run.starts),
    ]
    if any(run.bought_kwh or run.sold_kwh for run in runs):
        rows += [row("Bought, kWh", lambda run: run.bought_kwh), row("Sold, kWh", lambda run: run.sold_kwh)]
        rows.append(row("Highest import, kW", lambda run: run.peak_kw))
    rows += [row("Curtailed, kWh", lambda run: run.curtailed_kwh), row("Unserved, kWh", lambda r: r.unserved_kwh, 1)]
    if any(run.short_of_reserve_hours for run in runs):
        rows.append(row("Short of reserve, h", lambda run: run.short_of_reserve_hours, 1))
    if any(run.over_limit_hours for run in runs):
        rows.append(row("Over a network limit, h", lambda run: run.over_limit_hours, 1))
    return rows


def _verdict(result: Comparison, name: str) -> str:
    ours, theirs, title = result.runs["skerry"].cost, result.runs[name].cost, TITLES[name].lower()
    if abs(ours - theirs) < 0.5:
        return f"Skerry costs the same as {title}."
    amount = f"{abs(ours - theirs):,.0f} {result.currency}".strip()
    share = f" ({abs(ours - theirs) / theirs:.1%})" if theirs > 0 else ""
    return f"Skerry costs {amount}{share} {'less' if ours < theirs else 'more'} than {title}."


def settings_of(run: BacktestRun) -> str:
    words = [f"{key} {str(v).lower() if isinstance(v, bool) else format(v, 'g')}" for key, v in run.settings.items()]
    return (", ".join(words) or "nothing to tune") + (f"; {run.plans:,} plans" if run.plans is not None else "")
