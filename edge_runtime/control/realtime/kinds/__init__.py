"""One file for each kind of asset: its offer in the merit order, the power that it is sent, and the reason."""

from typing import Any, assert_never

from edge_runtime.config.assets import DumpLoad, Engine, FlexibleLoad, Load, Renewable, Storage
from edge_runtime.control.plant.asset_monitor import AssetMonitor
from edge_runtime.control.realtime.kinds.base import AssetControl
from edge_runtime.control.realtime.kinds.dump_load import DumpLoadControl
from edge_runtime.control.realtime.kinds.engine import EngineControl
from edge_runtime.control.realtime.kinds.flexible_load import FlexibleLoadControl
from edge_runtime.control.realtime.kinds.load import LoadControl
from edge_runtime.control.realtime.kinds.renewable import RenewableControl
from edge_runtime.control.realtime.kinds.storage import StorageControl


def control_of(monitor: AssetMonitor) -> AssetControl[Any]:
    match asset := monitor.asset:
        case Engine():
            return EngineControl(monitor, asset)
        case Storage():
            return StorageControl(monitor, asset)
        case Renewable():
            return RenewableControl(monitor, asset)
        case Load():
            return LoadControl(monitor, asset)
        case FlexibleLoad():
            return FlexibleLoadControl(monitor, asset)
        case DumpLoad():
            return DumpLoadControl(monitor, asset)
        case _:
            assert_never(asset)
