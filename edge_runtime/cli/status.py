"""Show how a running daemon is doing: which plan it runs on, its alarms, overrides, assets, links and devices.

It exits with 1 if the daemon does not answer. With --check it also does unless all is well.

examples:
  skerry status
  skerry status north/site.toml --json
  skerry status --check > /dev/null || echo "look at it"
"""

import argparse
from collections.abc import Iterator, Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

from edge_runtime.web.address import url_of
from edge_runtime.web.client import Client, add_site_argument, printable
from edge_runtime.web.overview import Overview, describe, duration
from edge_runtime.web.page.words import RUNGS


def configure(parser: argparse.ArgumentParser) -> None:
    add_site_argument(parser)
    parser.add_argument("--json", action="store_true", help="print what /api/v1/status gives")
    parser.add_argument("--check", action="store_true", help="exit with 1 unless all is well")


def run(args: argparse.Namespace) -> int:
    client = Client(args.site)
    view, body = client.status()
    if args.json:
        print(body.decode().strip())
    else:
        print("\n".join(map(printable, [*_headline(view), f"  page    {url_of(client.address)}", *_details(view)])))
    return int(args.check and view.state != "ok")


def _local(moment: datetime, view: Overview) -> str:
    return f"{moment.astimezone(ZoneInfo(view.timezone)):%Y-%m-%d %H:%M}"


def _kw(power_kw: float | None) -> str:
    return "-" if power_kw is None else f"{round(power_kw, 1) + 0.0:.1f}"


def _headline(view: Overview) -> Iterator[str]:
    yield f"{view.island} of {view.cluster}: {view.summary}."
    yield f"  time    {_local(view.time, view)} {view.timezone}{'' if view.time_trusted else ', in doubt'}"
    yield f"  ladder  {RUNGS[view.rung][0]}: {view.rung_reason}"
    yield f"  mode    {'shadow: nothing is written' if view.shadow else 'writing setpoints'}"
    if view.plan_until and view.price is not None:
        yield f"  plan    until {_local(view.plan_until, view)}; the price is {view.price:.3f} {view.currency}/kWh"
    measured = "no meter" if view.measured_import_kw is None else f"{_kw(view.measured_import_kw)} kW measured"
    yield f"  import  {measured}, {_kw(view.planned_import_kw)} kW planned"
    if last := view.negotiation:
        failure = f": {last.failure}" if last.failure else ""
        yield f"  run     {last.stage}, {last.rounds} rounds in {last.seconds:.1f} s ({last.reason}){failure}"


def _details(view: Overview) -> Iterator[str]:
    for alarm in view.alarms:
        seen = ", acknowledged" if alarm.acknowledged else ""
        yield from ("", f"{alarm.severity.upper()} {alarm.key}, since {_local(alarm.since, view)}{seen}")
        yield from (f"  {alarm.message}", f"  {alarm.advice}")
    yield from [""] * bool(view.overrides)
    for override in view.overrides:
        yield f"Override: {describe(override)} until {_local(override.until, view)}, by {override.by}."
    assets = [
        [name, *map(_kw, (a.measured_kw, a.planned_kw, a.setpoint_kw)), "" if a.soc is None else f"{a.soc:.0%}", why]
        for name, a in view.assets.items()
        for why in [a.reason.removeprefix(name).lstrip(": ")]
    ]
    yield from _table(["asset", "kW", "planned", "setpoint", "charge", "why"], assets)
    links = [
        [k.peer, _kw(k.measured_kw), _kw(k.planned_kw), f"{k.health}{': ' * bool(k.detail)}{k.detail}{cable}"]
        for k in view.links
        if k.node == view.island or k.peer != view.island
        for cable in ["; the cable is open" * k.cable_open]
    ]
    yield from _table(["neighbour", "kW from it", "planned", "link"], links)
    devices = [
        [name, "-" if d.age_s is None else duration(d.age_s), d.fault or ("good" if d.up else "no good reading")]
        for name, d in view.devices.items()
    ]
    yield from _table(["device", "age", "state"], devices)


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """A name, then figures, then words."""
    if not rows:
        return
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    yield ""
    for name, *figures, words in (headings, *rows):
        yield "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), words]).rstrip()
