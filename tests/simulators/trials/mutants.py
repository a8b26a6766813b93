"""The controller's rules, each broken by itself."""

import dataclasses
import math

from edge_runtime.control import clock
from edge_runtime.control.peers import area_view, link, neighbours
from edge_runtime.control.plant import asset_monitor, engine_state, island_state, load_estimate
from edge_runtime.control.realtime import commands, cycle, merit_order
from edge_runtime.control.realtime.decision import Setpoint
from edge_runtime.control.realtime.kinds import storage
from edge_runtime.control.realtime.power_management import area, line_up, renewable_cap, supply
from edge_runtime.control.runs import plan_book, run
from edge_runtime.coordination.outcome import Agreed
from edge_runtime.dispatch import water_value
from gateways.device import RELEASE
from simulators.plant import Plant


def water_values_cannot_be_worked_out(patch):
    patch.setattr(water_value.WaterValues, "curves", property(lambda values: max(())))


def no_charge_guard(patch):
    patch.setattr(storage, "charge_guard_kw", lambda store, soc, hours: (-store.rated_kw, store.rated_kw))


def errors_shared_beyond_ratings(patch):
    def share_out(bids, error_kw):
        for offer in bids:
            offer.power_kw += 5 * error_kw
        return 0.0

    patch.setattr(merit_order, "share_out", share_out)


def no_grid_former(patch):
    patch.setattr(island_state.IslandState, "is_forming", lambda self, name: False)


def plans_never_expire(patch):
    patch.setattr(plan_book.PlanBook, "plan_at", lambda self, moment: self.plans[-1] if self.plans else None)


def any_clock_is_trusted(patch):
    patch.setattr(clock.SiteClock, "_doubt", lambda self: "")


def plans_changed_after_their_check(patch):
    take = run.SolverJob._take

    def spoil(self):
        take(self)
        if isinstance(self.outcome, Agreed) and self.agent_inputs.inputs:
            self.outcome.plan.assets["battery"].soc[-1] += 0.05

    patch.setattr(run.SolverJob, "_take", spoil)


def unconfirmed_flows_stand(patch):
    patch.setattr(neighbours.Neighbours, "_unshared", staticmethod(lambda link, cable: []))


def holds_never_end(patch):
    patch.setattr(neighbours.Neighbours, "hold_ends", lambda self, name: None)


def lost_links_stay_lost(patch):
    hear = link.PeerLink.hear
    patch.setattr(
        link.PeerLink, "hear", lambda self, *heard: (self.heard_s > -math.inf and not self.up) or hear(self, *heard)
    )


def the_grids_return_is_never_heard(patch):
    is_islanded = area_view.AreaView.is_islanded
    patch.setattr(
        area_view.AreaView, "is_islanded", lambda self, heads: self._islanded_above or is_islanded(self, heads)
    )


def every_engine_forced_off(patch):
    command = Plant.command

    def stop(self, node, asset, order):
        command(self, node, asset, dataclasses.replace(order, running=False, release=False))

    patch.setattr(Plant, "command", stop)


def break_before_make(patch):
    patch.setattr(line_up.LoadDependentStart, "_why_kept", lambda *_: "")


def no_reserve_is_held(patch):
    patch.setattr(supply.SupplyMeter, "reserve_kw", lambda *_: 0.0)


def no_start_on_short_reserve(patch):
    start = line_up.LoadDependentStart._start_if_short
    patch.setattr(
        line_up.LoadDependentStart, "_start_if_short", lambda self, now: self.is_pressing(now) and start(self, now)
    )
    patch.setattr(line_up.LoadDependentStart, "_review", lambda *_: None)


def no_renewable_cap(patch):
    def share(self, now_s, allowed_kw, *_, **__):
        return {name: self._plant.monitors[name].asset.max_kw for name in allowed_kw}

    patch.setattr(renewable_cap.RenewableCap, "share", share)


def no_black_start(patch):
    patch.setattr(commands.CommandMaker, "from_black", lambda *_, **__: Setpoint(RELEASE, ""))


def an_unordered_stop_is_no_trip(patch):
    """The set is still taken to be on line, as it was told to be."""
    judge = engine_state.EngineSequence._is_on_line
    patch.setattr(
        engine_state.EngineSequence,
        "_is_on_line",
        lambda self, *seen: bool(self.on_line and self.ordered) or judge(self, *seen),
    )


def a_failed_start_is_waited_for(patch):
    patch.setattr(engine_state.EngineSequence, "is_late", lambda *_, **__: False)


def late_readings_are_summed(patch):
    patch.setattr(load_estimate, "_within", lambda before_kw, low_kw, high_kw, plain_kw: plain_kw)


def a_stores_limits_are_ignored(patch):
    unlimited = tuple(name for name in asset_monitor._STORE_NAMES if not name.startswith("max_"))
    patch.setattr(asset_monitor, "_STORE_NAMES", unlimited)


def a_stop_only_releases(patch):
    patch.setattr(cycle.ControlCycle, "leave", lambda *_: {})


def no_plan_means_no_control(patch):
    decide = cycle.ControlCycle.decide
    patch.setattr(
        cycle.ControlCycle,
        "decide",
        lambda self, plan, after, area, why: decide(self, plan, after, area, why) if plan else self._hand_back(why),
    )


def a_neighbours_shortage_is_ignored(patch):
    spare_kw = area.Area.spare_kw
    patch.setattr(area.Area, "spare_kw", lambda self, **how: max(spare_kw(self, **how), 0.0))
