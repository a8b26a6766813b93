"""The asset kinds of an island file."""

from edge_runtime.config.assets.base import AssetBase
from edge_runtime.config.assets.engines import Diesel, Engine, GasTurbine
from edge_runtime.config.assets.loads import FlexibleLoad, Load
from edge_runtime.config.assets.renewables import Pv, Renewable, Wave, Wind
from edge_runtime.config.assets.stores import Battery, Storage, Store, Vessel

Asset = Load | FlexibleLoad | Pv | Wind | Wave | Battery | Vessel | GasTurbine | Diesel

__all__ = [
    "Asset",
    "AssetBase",
    "Battery",
    "Diesel",
    "Engine",
    "FlexibleLoad",
    "GasTurbine",
    "Load",
    "Pv",
    "Renewable",
    "Storage",
    "Store",
    "Vessel",
    "Wave",
    "Wind",
]
