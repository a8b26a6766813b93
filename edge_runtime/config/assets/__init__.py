"""The asset kinds of an island file."""

from edge_runtime.config.assets.base import AssetBase
from edge_runtime.config.assets.engines import Diesel, Engine, GasTurbine
from edge_runtime.config.assets.loads import DumpLoad, FlexibleLoad, Load
from edge_runtime.config.assets.renewables import Hydro, Pv, Renewable, Wave, Wind
from edge_runtime.config.assets.stores import Battery, Hydrogen, PumpedHydro, Storage, Store, Vessel

Asset = (
    Load
    | FlexibleLoad
    | DumpLoad
    | Pv
    | Wind
    | Wave
    | Hydro
    | Battery
    | PumpedHydro
    | Hydrogen
    | Vessel
    | GasTurbine
    | Diesel
)

__all__ = [
    "Asset",
    "AssetBase",
    "Battery",
    "Diesel",
    "DumpLoad",
    "Engine",
    "FlexibleLoad",
    "GasTurbine",
    "Hydro",
    "Hydrogen",
    "Load",
    "PumpedHydro",
    "Pv",
    "Renewable",
    "Storage",
    "Store",
    "Vessel",
    "Wave",
    "Wind",
]
