"""Records to store."""

from datetime import UTC, datetime, timedelta

from edge_runtime.control.records import Alarm, Event, Interval, PlanRecord, Steps
from edge_runtime.coordination.outcome import Flow, Market, NodePlan, PriceParts
from edge_runtime.database.queries import WriteRecord, Written

START = datetime(2025, 6, 17, tzinfo=UTC)


def plan(run, reason="rolling", steps=None):
    steps = steps or Steps(start=START, step_minutes=60, count=24)
    values = [number / 3 for number in range(steps.count)]
    node = NodePlan(
        price=values,
        price_parts=PriceParts(energy=values, loss=values, congestion=values, voltage=values),
        voltage_pu=values,
        import_kw=values,
        import_kvar=values,
        upstream=Flow(power_kw=values, reactive_kvar=values),
        downstream={},
        market=Market(bought_kw=values, sold_kw=values),
        assets={},
        cost=1.0,
        grid_cost=2.0,
        gave_way=[],
    )
    facts = {"rounds": 9, "leader": "north", "whole": True, "cables": {}, "above": None}
    return PlanRecord(node="north", run=run, reason=reason, made_at=START, steps=steps, plan=node, **facts)


def interval(number):
    start = START + timedelta(minutes=15 * number)
    power_kw, price = {"pv": float(number)}, number % 4 / 10 or None
    return Interval(start=start, power_kw=power_kw, potential_kw={}, soc={"battery": number / 1e4}, price=price)


def alarm(key="device:pv"):
    return Alarm(key=key, severity="warning", message="It is silent.", advice="Check it.", since=START)


def event(text, kind="order"):
    return Event(time=START, kind=kind, text=text)


def write(power_kw):
    return WriteRecord(
        time=START, device="battery", command=Written(power_kw=power_kw), reason="the plan", outcome="done"
    )
