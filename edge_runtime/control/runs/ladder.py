"""Which rung of the fallback ladder a plan stands on, and why."""

from edge_runtime.control.clock import SiteClock
from edge_runtime.control.records import PlanRecord, Rung


def rung_without_plan(clock: SiteClock, *, islanded: bool) -> tuple[Rung, str]:
    why = "there is no plan for this time" if clock.trusted else clock.doubt
    return Rung.SAFE, why + ", so the island runs by load following" * islanded


def rung_of(record: PlanRecord, step: int) -> tuple[Rung, str]:
    above, cables = record.above, record.cables
    head = "this island" if record.leader == record.node else record.leader
    if above and above.basis == "open":
        return Rung.ALONE, f"the cable that feeds {head} is open"
    if above and not above.runs[step]:
        return Rung.ALONE, f"{head} is planning without the rest of the cluster, and no agreed exchange is in force"
    if above:
        return Rung.HELD, f"{head} keeps to the last exchange agreed with the rest of the cluster"
    if held := [name for name, terms in cables.items() if terms.basis == "held" and terms.runs[step]]:
        return Rung.HELD, f"the plan keeps to the last exchange agreed with {', '.join(held)}"
    if joint := [name for name, terms in cables.items() if terms.basis == "joint"]:
        return Rung.AGREED, f"the plan is agreed with {', '.join(joint)}"
    if cables:
        return Rung.ALONE, "no neighbour took part in the plan, and no agreed exchange is in force"
    return Rung.AGREED, "the plan is made, and this island is the whole cluster"
