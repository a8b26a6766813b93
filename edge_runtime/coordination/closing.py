"""The last sweep: the power flow of the final schedules, each price split by cause, and this node's plan."""

from typing import ClassVar

import numpy as np

from edge_runtime.coordination.brief import Brief
from edge_runtime.coordination.consensus import Consensus
from edge_runtime.coordination.line import evaluate, pack_bid, unpack_bid
from edge_runtime.coordination.messages import Down, Report, Verdict, pack, unpack
from edge_runtime.coordination.outcome import Agreed, Flow, Market, NodePlan, PriceParts, WarmStart
from edge_runtime.coordination.place import CABLE_TOLERANCE, TIE_TOLERANCE, VOLTAGE_TOLERANCE_PU, Place, Scale
from edge_runtime.coordination.stiffness import FLOW, VOLTAGE
from edge_runtime.dispatch.costing import grid_bill
from edge_runtime.dispatch.schedule import Concession, Schedule, rounded
from edge_runtime.series.horizon import Array
from skerry.errors import SkerryError

_PRICE_DIGITS = 9


def _pack_any(values: Array) -> bytes:
    return pack(values) if values.any() else b""


class Closing:
    """The schedules are fixed, so bids have no slope, and one Newton step from the agreed flows gives the true ones."""

    UP: ClassVar[type] = Report
    DOWN: ClassVar[type] = Verdict

    def __init__(
        self,
        brief: Brief,
        place: Place,
        scale: Scale,
        consensus: Consensus,
        schedule: Schedule,
        residuals: list[tuple[float, float]],
        warm: WarmStart,
    ) -> None:
        self._brief, self._place, self._scale, self._consensus = brief, place, scale, consensus
        self._schedule, self._residuals, self._warm = schedule, residuals, warm
        self._steps = brief.horizon.steps
        self._imports = np.zeros((2, self._steps))
        self._imports[0], self._imports[1] = schedule.import_kw, schedule.import_kvar
        self._children: dict[str, Array] = {}
        # Bids here have two more constant columns: the pull of cable ratings, and that of the voltage band.
        self._bid = self._back = np.zeros((self._steps, 3, 6))

    def read(self, message: Report | Verdict) -> tuple[Report | Verdict, Array, Array, Array]:
        steps, rows = self._steps, 3 if isinstance(message, Report) else 2
        causes = unpack(message.causes, steps, 2 * rows) if message.causes else np.zeros((steps, 2 * rows))
        values = unpack_bid(message.curve, steps) if isinstance(message, Report) else unpack(message.prices, 2, steps)
        return message, values, causes.reshape(steps, rows, 2), unpack(message.market, 2, steps)

    def gather(self, sweep: int, children: dict[str, tuple[Report, Array, Array, Array]]) -> Report:
        steps, consensus, branch = self._steps, self._consensus, self._place.branch
        market = np.maximum([self._imports[0], -self._imports[0]], 0)
        self._bid = bid = np.zeros((steps, 3, 6))
        bid[:, :, :4] = self._place.fixed_bid
        bid[:, :2, 3] += self._imports.T
        for child, (_, curve, causes, traded) in children.items():
            self._children[child] = np.concatenate([curve, causes], axis=2)
            bid += self._children[child]
            market += traded
        if branch and consensus.limits:
            pull, pulls = np.zeros((steps, 2, 6)), consensus.force * (consensus.pull != 0)
            pull[:, :, 4], bid[:, 2, 4] = pulls[FLOW].T, bid[:, 2, 4] - consensus.limits.voltage_pull
            bid[:, 2, 5] += pulls[VOLTAGE]
            bid, self._back = branch.carry(bid, consensus.state, pull)
        return Report(self._brief.run, sweep, pack_bid(bid), _pack_any(bid[:, :, 4:]), pack(market))

    def decide(self, own: Report) -> Verdict:
        assert self._brief.tie
        prices = np.array([-self._consensus.answer[:, 0], self._brief.tie.voltage_pu**2])
        return Verdict(own.run, own.sweep, pack(prices), b"", own.market)

    def scatter(self, received: tuple[Verdict, Array, Array, Array]) -> tuple[dict[str, Down], Agreed]:
        verdict, (energy, voltage), causes, market = received
        answer = np.column_stack([np.zeros((self._steps, 2)), voltage])
        if self._place.branch:
            answer = evaluate(self._back, answer)
            causes = self._back[:, :2, :2] @ causes + self._back[:, :2, 4:]
        arriving = evaluate(self._bid, answer)[:, :2].T
        voltage_pu = np.sqrt(np.maximum(answer[:, 2], 1e-6))
        self._check_line(arriving, voltage_pu, np.sqrt(abs(voltage)))
        base_price, tie = self._scale.base_price, self._brief.tie
        price = -self._consensus.answer[:, 0] * base_price
        energy = price if tie else energy * base_price
        congestion, by_voltage = -causes[:, 0].T * base_price
        parts = (energy, price - energy - congestion - by_voltage, congestion, by_voltage)
        leaving = {child: _flow(evaluate(bid, answer)[:, :2].T) for child, bid in self._children.items()}
        on_grid = tie is not None and tie.kind == "grid"
        bill = grid_bill(arriving[0], tie.buy_price, tie.sell_price, self._brief.horizon.step_hours) if tie else 0
        plan = NodePlan(
            price=rounded(price, _PRICE_DIGITS),
            price_parts=PriceParts(
                **{
                    name: rounded(part, _PRICE_DIGITS)
                    for name, part in zip(PriceParts.__struct_fields__, parts, strict=True)
                }
            ),
            voltage_pu=rounded(voltage_pu),
            import_kw=rounded(self._imports[0]),
            import_kvar=rounded(self._imports[1]),
            upstream=_flow(arriving),
            downstream=leaving | self._brief.held,
            market=Market(bought_kw=rounded(market[0], 3), sold_kw=rounded(market[1], 3)),
            assets=self._schedule.assets,
            cost=self._schedule.cost,
            grid_cost=float(np.sum(bill)) if on_grid else 0.0,
            gave_way=self._schedule.gave_way + self._concessions(arriving, voltage_pu),
        )
        prices = pack(np.array([energy / base_price, answer[:, 2]]))
        onward = Verdict(verdict.run, verdict.sweep, prices, _pack_any(causes), verdict.market)
        return dict.fromkeys(self._children, onward), Agreed(plan, len(self._residuals), self._residuals, self._warm)

    def _check_line(self, arriving: Array, voltage_pu: Array, parent_voltage_pu: Array) -> None:
        """Ohm's law on phasors, which shares nothing with the equations that the rounds used."""
        if branch := self._place.branch:
            current = (arriving[0] - 1j * arriving[1]) / voltage_pu
            sending = abs(voltage_pu + complex(branch.resistance, branch.reactance) * current)
            if not abs(sending - parent_voltage_pu).max() < 5e-4:
                raise SkerryError("the agreed flow on its line is no true power flow")

    def _concessions(self, arriving: Array, voltage_pu: Array) -> list[Concession]:
        """The network limits that the final flows break by more than the tolerance."""
        node, network, tie, branch = self._brief.node, self._brief.cluster.network, self._brief.tie, self._place.branch
        outside_pu = np.maximum(network.min_voltage_pu - voltage_pu, voltage_pu - network.max_voltage_pu)
        found = Concession.of("voltage", node, outside_pu, "pu", VOLTAGE_TOLERANCE_PU)
        if branch:
            overload = np.hypot(*arriving) / voltage_pu / branch.rating_kva - 1
            found += Concession.of("cable", node, 100 * overload, "%", 100 * CABLE_TOLERANCE)
        if tie:
            noise_kw = TIE_TOLERANCE * self._scale.total_kw
            beyond_kw = np.maximum(arriving[0] - tie.max_import_kw, tie.min_import_kw - arriving[0])
            limit = {"grid": "grid_limit", "islanded": "balance", "held": "held_exchange"}[tie.kind]
            found += Concession.of(limit, node, beyond_kw, "kW", noise_kw)
            if tie.kind == "islanded":
                found += Concession.of("reactive_balance", node, abs(arriving[1]), "kvar", noise_kw)
        return found


def _flow(power: Array) -> Flow:
    return Flow(power_kw=rounded(power[0], 4), reactive_kvar=rounded(power[1], 4))
