"""What real-time dispatch asks of every kind of asset."""

from typing import Generic, TypeVar

from edge_runtime.config.assets import AssetBase
from edge_runtime.control.plant.asset_monitor import AssetMonitor
from edge_runtime.control.realtime.merit_order import AssetTarget, Offer

Kind = TypeVar("Kind", bound=AssetBase)


class AssetControl(Generic[Kind]):
    def __init__(self, monitor: AssetMonitor, asset: Kind) -> None:
        self.monitor, self.asset = monitor, asset

    def offer(self, target: AssetTarget, *, islanded: bool) -> Offer:
        """`islanded` says that no grid holds the frequency, so that supply comes before economy."""
        raise NotImplementedError

    def command_kw(self, target: AssetTarget, offer: Offer) -> float | None:
        """The setpoint or limit to send; None leaves the asset to itself."""
        return offer.power_kw

    def explain(self, target: AssetTarget, offer: Offer) -> tuple[str, str]:
        """What it is doing, and why."""
        raise NotImplementedError
