"""The causes of the alarms about the cluster, the plan and the controller itself."""

from collections.abc import Mapping, Sequence

from edge_runtime.control.clock import SiteClock
from edge_runtime.control.operator.alarms import Causes, key_of
from edge_runtime.control.records import PlanRecord
from edge_runtime.control.runs.coordinator import RunCoordinator
from edge_runtime.control.status_report import link_health

_FIRST_PLAN_S = 300.0  # without a plan for this long is an alarm, even if no run has failed


def of_site(clock: SiteClock, own: RunCoordinator, damaged: Sequence[str], *, orders_lost: bool) -> Causes:
    """`damaged` names the parts of the stored state that could not be read."""
    causes = {}
    if own.inputs_builder.grid_open:
        causes[key_of("cable", "grid")] = "The tie to the grid is open."
    if damaged:
        causes["state"] = f"Stored state could not be read, and was done without: {', '.join(damaged)}."
    if orders_lost:
        causes["orders_lost"] = "The stored orders were lost. Shadow mode may have been one, so nothing is written."
    if not clock.trusted:
        causes["clock"] = f"No plan is applied: {clock.doubt}."
    return causes


def of_cluster(coordinators: Mapping[str, RunCoordinator], clock: SiteClock) -> Causes:
    causes = {}
    for node, coordinator in coordinators.items():
        for peer, link in coordinator.neighbours.links.items():
            health, detail = link_health(link, clock)
            if coordinator.plan_book.cables[peer].open and key_of("cable", node) not in causes:
                causes[key_of("cable", peer)] = f"The cable between {node} and {peer} is open."
            if health in ("lost", "refused") and peer not in coordinators:
                kind = "peer" if health == "lost" else "peer_clock" if link.up else "peer_refused"
                causes[key_of(kind, peer)] = f"{peer} cannot be planned with: {detail}."
        # One run that fails is no news: a lost peer or a restart has that effect, and has its own alarm.
        if coordinator.failures > 1 or (coordinator.failures and not coordinator.plan_book.plan_at(clock.now.site)):
            causes["planning"] = f"Planning fails: {coordinator.failure.rstrip('.')}."
    return causes


def of_plan(record: PlanRecord, missed_kw: float, *, rolling: bool) -> Causes:
    # A rolling plan's end never comes, so the charge that it ends with is nobody's concern.
    concessions = [c for c in record.plan.gave_way if not (rolling and c.limit == "final_charge")]
    causes = {key_of("limit", f"{c.subject} {c.limit}"): f"The plan gives way. {c}." for c in concessions}
    if missed_kw:
        causes["exchange"] = (
            f"The island is {abs(missed_kw):.3g} kW {'short' if missed_kw > 0 else 'over'}, with no headroom left."
        )
    return causes


def of_no_plan(clock: SiteClock, own: RunCoordinator, planless_s: float, *, islanded: bool) -> Causes:
    if clock.trusted and not own.failures and planless_s <= _FIRST_PLAN_S:
        return {}
    doing = "the island runs by load following" if islanded else "control is handed back"
    return {"no_plan": f"There is no plan in force, and {doing}."}
