"""The study as one HTML file."""

from edge_runtime.report.html import (
    NOTHING,
    Content,
    Html,
    columns,
    document,
    note,
    number,
    section,
    table,
    tag,
    tile,
    tiles,
)
from edge_runtime.study import paper
from edge_runtime.study.experiments import SPREAD, Study
from edge_runtime.study.figures import Figures
from edge_runtime.study.tables import OURS, PAPER, Cell, ResultTable, percent_over

_HEADINGS = {"traffic_kb": "Traffic kB", "t": "t", "p": "p", "rho": "rho"}
_STRATEGIES = {
    "admm": "Skerry's default: each island's own problem is a step of the ADMM, and the agreed exchange binds.",
    "published": "The paper's: an ADMM power flow sets prices once, then each island schedules alone at its price.",
    "central": "One solver sees every island's file. It is the true optimum, unless the remarks say otherwise.",
    "independent": "Each island trades only with the grid.",
    "multi-agent": "Each island balances itself, then trades at a fixed price.",
}


def render(study: Study, tables: dict[str, ResultTable]) -> str:
    root, figures = study.agents_inputs[0], Figures(study)
    first, hidden = (
        root.horizon.starts[0],
        sum(agent_inputs.has_assets for agent_inputs in study.agents_inputs) - len(figures.shown),
    )
    return document(
        f"{root.cluster.name}: the published method and Skerry's",
        f"{first.day} {first:%B %Y}, seed {study.seed}. The paper is {paper.CITATION}. Its loads, lines and storage "
        "capacities are not published, so its figures are of another cluster: compare trends, not amounts.",
        _headline(study),
        section("Left out for lack of time", note(f"{'; '.join(study.left_out)}. Raise --minutes to run them."))
        if study.left_out
        else None,
        section("What reproduces", _table(tables["findings"])),
        section("The strategies", table(["Name", "What it does"], _STRATEGIES.items(), text_columns=2)),
        section(
            "Load and renewable power (Figure 4)",
            columns(figures.forecasts()),
            note(f"The other {hidden} islands are in schedules.csv.") if hidden else None,
        ),
        section(
            "Each island's schedule (Figures 5 to 7)",
            note("What feeds an island lies above zero, and what draws from it below."),
            _pairs(*map(figures.schedule, figures.shown)),
        ),
        section("Exchanges and prices (Figure 8)", _pairs(figures.exchanges(), figures.prices())),
        _costs(tables, figures),
        section(
            "What is disclosed, and the traffic (Table 4)",
            _table(tables["disclosure"]),
            note(
                "Traffic is the payload on all lines, both ways. For admm and published it is counted as it is sent. "
                "The baselines run in one process, so theirs is the size of what they would send. Hops are the longest "
                "chain of messages that each wait for the last."
            ),
        ),
        section(
            f"Forecasts moved by up to {SPREAD:.0%} (Tables 5 and 6)",
            _table(tables["scenarios"]),
            note(
                "The t-test is paired and two-sided, at 0.05. A difference may be significant and too small to matter."
            ),
            _table(tables["t_tests"]),
        ),
        _convergence(study, tables, figures),
    )


def _headline(study: Study) -> Html:
    currency, central = study.agents_inputs[0].cluster.currency, study.day["central"]

    def one(name: str) -> Html:
        trial, over = study.day[name], percent_over(study.day[name].cost, central.cost)
        if not trial.plan:
            said = "no plan"
        elif trial.breaks_limits:
            said = "breaks the network's limits"
        elif name == "central":
            said = "the optimum" if trial.plan.lower_bound == trial.cost else "the best found"
        else:
            said = f"{number(over, digits=3)}% over central" if over is not None else ""
        return tile(name, number(trial.cost, currency), said)

    return tiles(map(one, _STRATEGIES))


def _costs(tables: dict[str, ResultTable], figures: Figures) -> Html:
    rows = tables["island_costs"].rows

    def by_island(source: str) -> Content:
        costs = {(row[1], row[2]): row[-1] for row in rows if row[0] == source}
        strategies, islands = (list(dict.fromkeys(str(key[part]) for key in costs)) for part in (0, 1))
        body = [[island, *(_cell("cost", costs.get((name, island))) for name in strategies)] for island in islands]
        return table([source.capitalize(), *strategies], body)

    return section(
        "Cost by island and strategy (Table 3)",
        _table(tables["costs"], without="remarks"),
        (tag("p", tag("b", f"{row[1]}: "), str(row[3])) for row in tables["costs"].rows if row[3]),
        note(
            "Every plan is costed by the same AC power flow and the same formulas: plant, shed load, and the grid's "
            'bill at the tie. "Exact SCED" keeps the published price but solves each island exactly, which tells what '
            'the price loses from what fixing variables at their bounds loses. "Two prices" does the same, but reads '
            "the paper another way: islands buy and sell at the two tariffs, each times their loss factor."
        ),
        columns(figures.costs(), tag("div", by_island(OURS), tag("br"), by_island(PAPER))),
        note(
            "An island's cost is its plant's plus what it pays: by the cluster's rule under admm, published and "
            "central, the tariff under independent, and the fixed price under multi-agent. (network) is what the "
            "grid's bill exceeds the payments by."
        ),
    )


def _convergence(study: Study, tables: dict[str, ResultTable], figures: Figures) -> Content:
    design = study.design
    return [
        section(
            "Residuals (Figures 9 and 10)",
            columns(figures.residuals()),
            note("The two methods measure residuals differently, so their heights do not compare."),
        ),
        section(
            "More islands (Table 7, Figures 11 and 14)",
            columns(figures.scaling()),
            _table(tables["scaling"]),
            note(
                f"Each size is the mean of {design.networks} seeded network{'s' * (design.networks > 1)} made of "
                "varied copies of the islands. Seconds are processor time for all nodes together; the paper's are of "
                f"another machine. From here on the published method may run on to {design.counted_to} iterations."
            ),
        ),
        section("The penalty, rho (Figure 12)", columns(figures.rhos(), _table(tables["rho"]))),
        section(
            "Starts (Figure 13)",
            columns(figures.starts(), _table(tables["starts"])),
            note(
                "The historical start is where the first scenario ended, and the average start is its mean over the "
                "day. Under admm, zero is its usual cold start."
            ),
        ),
    ]


def _pairs(*rows: Content) -> Html:
    """Each row's charts stay side by side however wide the page is."""
    return tag("div", map(columns, rows), style="display: grid; gap: 18px")


def _table(given: ResultTable, without: str = "") -> Html:
    """A column that is empty all the way down is left out."""
    kept = [index for index in range(len(given.headings)) if any(row[index] not in (None, "") for row in given.rows)]
    kept = [index for index in kept if given.headings[index] != without]
    words = [given.headings[index] for index in kept]
    headings = [_HEADINGS.get(word, word.replace("_percent", " %").replace("_", " ").capitalize()) for word in words]
    rows = ([_cell(given.headings[index], row[index]) for index in kept] for row in given.rows)
    return table(headings, rows, text_columns=sum(index < given.text_columns for index in kept))


def _cell(heading: str, value: Cell) -> str:
    if value is None or isinstance(value, str):
        return NOTHING if value is None else value
    if heading in ("p", "rho", "seconds_each"):
        return f"{value:.3g}"
    whole = isinstance(value, int) or heading in ("iterations", "hops")
    return number(value, digits=3 if heading.endswith("percent") else 0 if whole else None)
