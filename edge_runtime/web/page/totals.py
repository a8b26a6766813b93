"""A week, a month or a year: its figures, charts and tables, for the page and for the monthly report."""

from collections.abc import Callable, Iterator
from datetime import date

from edge_runtime.config.cluster import Cluster
from edge_runtime.control.records import Counts
from edge_runtime.report.assets import ENGINES, RENEWABLES, STORES
from edge_runtime.report.charts import Trace, column_chart
from edge_runtime.report.html import NOTHING, Content, Html, columns, join, note, number, section, table, tag, tile
from edge_runtime.web.overview import duration
from edge_runtime.web.page.widgets import view_button, with_code
from edge_runtime.web.totals.periods import LENGTHS, CalendarPeriod
from edge_runtime.web.totals.sums import PeriodTotals, cost_of, fuels, renewable_share, sets_of, total

_WHOLE = 0.995  # of a period: less than this is worth a caution
_WORTH_SAYING_S = 600.0
_LOADS = ("load", "flexible_load")
_EVERY_QUARTER = "Figures are added at the end of each quarter hour."


def chooser(period: CalendarPeriod, today: date) -> Html:
    within = today if period == CalendarPeriod.around(period.length, today) else period.first
    lengths = (
        view_button(one.title(), period=one, day="" if within == today else str(within), current=one == period.length)
        for one in LENGTHS
    )
    back = view_button("←", f"The {period.length} before", day=str(period.before.first))
    onward = view_button("→", f"The {period.length} after", day=str(period.after.first), off=period.after.first > today)
    save = tag("button.primary", "Save the report", type="button", data_report=f"{period.first:%Y-%m}")
    actions = tag("div.actions", save if period.length == "month" else None, lengths, back, onward)
    return tag("div.titled.chooser", tag("h2", period.title), actions)


def figures(totals: PeriodTotals, cluster: Cluster) -> Html:
    if not totals.counts.seconds:
        return tag("section.card", tag("p", "Nothing was measured in this time."), note(_EVERY_QUARTER))
    return join(
        _coverage(totals),
        tag("div.tiles.fours", _tiles(totals, cluster.currency)),
        tag("section.card", columns(_charts(totals, cluster.currency))),
        columns(_sets(totals.counts, cluster.currency), _energy(totals.counts, cluster.currency)),
        _method(totals, cluster),
    )


def _percent(share: float) -> str:
    """Rounded down, so that 100 means all."""
    return number(int(1000 * share + 1e-3) / 10, "%", 0 if share >= 1 else 1)


def _coverage(totals: PeriodTotals) -> Html:
    counts, whole = totals.counts, f"the {totals.period.length}{'' if totals.finished else ' so far'}"
    cautions = ["The figures lack the rest."] * (totals.measured_share < _WHOLE)
    for name, one in counts.assets.items():
        if one.unread_s >= _WORTH_SAYING_S:
            cautions.append(f"{name} could not be read for {duration(one.unread_s)}, and its figures lack that.")
    if counts.unmetered_s >= _WORTH_SAYING_S:
        cautions.append(f"The exchange was not known for {duration(counts.unmetered_s)}.")
    if counts.unpriced_kwh >= 1:
        cautions.append(f"{number(counts.unpriced_kwh, 'kWh', 0)} bought or sold had no price, and is not in the cost.")
    if totals.from_means_s:
        cautions.append(f"For {duration(totals.from_means_s)} there are only mean powers, which can miss short runs.")
    shadow = f" Skerry was in shadow mode for {duration(counts.shadow_s)}." * (counts.shadow_s >= _WORTH_SAYING_S)
    measured = f"Measured for {_percent(totals.measured_share)} of {whole}.{shadow} "
    return tag("p.coverage", measured, tag("span.caution", " ".join(cautions)))


def _amount(value: float, unit: str) -> str:
    return number(value, unit, 0 if abs(value) >= 10 else None)


def _tiles(totals: PeriodTotals, currency: str) -> Iterator[Html]:
    counts, share = totals.counts, renewable_share(totals.counts)
    sets, burnt = sets_of(counts), fuels(counts)
    lacking = ", ".join(name for name, one in sets.items() if one.run_s and not one.fuel_unit)
    remark = f"no fuel curve for {lacking}" if lacking else "from the fuel curves" if sets else "no set here"
    for (kind, unit), amount in burnt.items():
        yield tile("Fuel" if len(burnt) == 1 else f"Fuel, {kind.replace('_', ' ')}", _amount(amount, unit), remark)
    if not burnt:
        yield tile("Fuel", NOTHING, remark if lacking or not sets else "no set ran")
    co2_kg = total(counts, "co2_kg")
    co2 = number(co2_kg / 1000, "t") if co2_kg >= 1000 else _amount(co2_kg, "kg")
    yield tile("CO₂", co2 if burnt else NOTHING, remark if lacking else "from fuel burnt here")
    yield tile("Renewable share", number(None if share is None else 100 * share, "%", 0), "of energy made or bought")
    yield tile("Starts", f"{total(counts, 'starts'):,.0f}", f"{_amount(total(counts, 'run_s') / 3600, 'h')} of running")
    dark = f"{duration(counts.dark_s)} without supply" if counts.dark_s or counts.outages else "none while measured"
    yield tile("Outages", str(counts.outages), dark, tone="warning" * bool(counts.outages))
    hidden_s = total(counts, "hidden_s", RENEWABLES)
    spilt = (
        f"and more in {duration(hidden_s)} with no reading" if hidden_s >= _WORTH_SAYING_S else "renewables not used"
    )
    yield tile("Curtailed", _amount(total(counts, "withheld_kwh", RENEWABLES), "kWh"), spilt)
    used_kwh = total(counts, "drawn_kwh", _LOADS)
    each = f"{number(cost_of(counts) / used_kwh, digits=3)} for each kWh used" if used_kwh >= 1 else None
    yield tile("Cost", _amount(cost_of(counts), currency), each)
    yield _saving(totals, currency)


def _saving(totals: PeriodTotals, currency: str) -> Html:
    saving, label = totals.saving, "Saving, estimated"
    if saving.amount is None:
        return tile(label, NOTHING, "no estimate: see below")
    part = f"{number(100 * abs(saving.amount) / saving.rule_cost, '%', 1)} " if saving.rule_cost > 0 else ""
    remark = f"{part}{'less' if saving.amount >= 0 else 'more'} than load following"
    if saving.partial:  # the cost may be near zero, as an exporter's is, so a share of it would mislead
        remark = "only a part: see below"
    if saving.seconds < 0.95 * totals.counts.seconds:
        remark += f", over {duration(saving.seconds)}"
    return tile(label, _amount(saving.amount, currency), remark)


def _charts(totals: PeriodTotals, currency: str) -> Iterator[Html]:
    def trace(name: str, colour: str, figure: Callable[[Counts], float]) -> Trace:
        return Trace(name, [figure(part) if part.seconds else None for part in totals.parts.values()], colour=colour)

    sources = [
        trace("renewables", "green", lambda counts: total(counts, "fed_kwh", RENEWABLES)),
        trace("sets", "brown", lambda counts: total(counts, "fed_kwh", ENGINES)),
        trace("bought", "blue", lambda counts: counts.bought_kwh),
    ]
    labels = list(totals.parts)
    yield column_chart("Where the energy came from", "kWh", labels, [one for one in sources if any(one.values)])
    yield column_chart("Cost", currency, labels, [trace("", "grey", cost_of)])


def _sets(counts: Counts, currency: str) -> Html | None:
    rows = [
        [
            tag("span.whole", name),
            number(one.run_s / 3600, digits=0 if one.run_s >= 360_000 else 1),
            str(one.starts),
            number(one.fed_kwh, digits=0),
            number(one.fuel, one.fuel_unit, 0) if one.fuel_unit else NOTHING,
            number(one.cost, digits=0),
        ]
        for name, one in sets_of(counts).items()
    ]
    return (
        section("Generating sets", table(["Set", "Hours", "Starts", "kWh", "Fuel", currency], rows)) if rows else None
    )


def _energy(counts: Counts, currency: str) -> Html:
    lines: list[tuple[str, float | None, float | None]] = [
        ("Used by consumers", total(counts, "drawn_kwh", _LOADS), None),
        ("Load shed, where measured", total(counts, "withheld_kwh", _LOADS), None),
        ("From renewables", total(counts, "fed_kwh", RENEWABLES), total(counts, "cost", RENEWABLES)),
        ("From sets", total(counts, "fed_kwh", ENGINES), total(counts, "cost", ENGINES)),
        ("From stores, and their wear", total(counts, "fed_kwh", STORES), total(counts, "cost", STORES)),
        ("To dump loads", total(counts, "drawn_kwh", ["dump_load"]), total(counts, "cost", ["dump_load"])),
        ("Bought", counts.bought_kwh, None),
        ("Sold", counts.sold_kwh, None),
        ("Paid for trade, less what it earned", None, counts.payment),
    ]
    rows: list[list[Content]] = [
        [label, *("" if value is None else number(value, digits=0) for value in values)]
        for label, *values in lines
        if any(abs(value or 0.0) >= 0.5 for value in values)
    ]
    rows.append([tag("strong", "Cost"), "", tag("strong", number(cost_of(counts), digits=0))])
    return section("Energy and cost", table(["", "kWh", currency], rows))


def _method(totals: PeriodTotals, cluster: Cluster) -> Html:
    saving, fixed = totals.saving, cluster.settlement.price_per_kwh
    prices = "the plan's price at the time" if fixed is None else "the cluster's fixed rule"
    peak = " The grid's charge for the month's peak is not in the cost." * bool(
        cluster.grid and cluster.grid.peak_price_per_kw_month
    )
    estimate = (
        f"There is no estimate, since {saving.why_none}. `skerry backtest` can compare the two on a simulated plant."
    )
    if saving.amount is not None:
        estimate = (
            f"The load and the weather of {duration(saving.seconds)} were replayed under load following: renewables "
            "first, batteries charged only by a surplus, and the cheapest sets that carry the rest and the reserve. "
            f"That would have cost {_amount(saving.rule_cost, cluster.currency)}. Both sides are costed at today's "
            "prices for fuel and wear, with what is left in the batteries. Time in shadow mode, in an outage or with "
            "an asset unread is left out. It is a rough guide, and can be negative."
        )
    points = {
        "Saving": estimate,
        "Limits of the saving": " ".join(saving.caveats),
        "Fuel and CO₂": "From each set's running time, power and fuel curve. They are not metered.",
        "Cost": f"Fuel, upkeep, starts and wear, at the prices set at the time. Trade is settled at {prices}.{peak}",
        "Renewable share": "Of all the energy made here or bought. What is bought does not count as renewable.",
        "Outages": "Times that the bus was seen dead. What happens while the controller is off is not seen.",
    }
    items = (tag("li", tag("strong", f"{label}. "), with_code(text)) for label, text in points.items() if text)
    return section("How this is worked out", tag("ul.method", items))
