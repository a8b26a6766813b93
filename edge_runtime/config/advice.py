"""Configuration that is valid, but will not do what its writer most likely meant."""

from collections.abc import Iterator

from edge_runtime.config.assets import Engine, FlexibleLoad, Vessel
from edge_runtime.config.assets.loads import Consumer
from edge_runtime.config.cluster import GRID_NAME
from edge_runtime.config.files import ClusterFolder, IslandFile


def advice(folder: ClusterFolder) -> Iterator[str]:
    cluster = folder.cluster
    for file in folder.islands.values():
        yield from _island(file)
    yield from _borrowed_reserve(folder)
    yield from _network(folder)
    for name, node in cluster.nodes.items():
        if node.parent and not node.children and name not in folder.islands:
            yield f"{name} ends a line but has no islands/{name}.toml, so it is planned as having no assets."
    grid = cluster.grid
    if grid and isinstance(buy := grid.buy_price, float) and isinstance(sell := grid.sell_price, float) and sell > buy:
        yield f"{folder.public.path}: grid.sell_price is above buy_price. Check that the two are not swapped."
    islands = [file.island for file in folder.islands.values()]
    reactive = any(isinstance(a, Consumer) and a.power_factor < 1 for island in islands for a in island.assets.values())
    if (
        not cluster.grid
        and (reactive or len(cluster.nodes) > 1)
        and not any(island.supplies_reactive for island in islands)
    ):
        yield (
            "there is no grid, and no asset is described as supplying reactive power, so plans will not balance it. "
            "Set max_reactive_kvar on a battery or an engine."
        )


def _network(folder: ClusterFolder) -> Iterator[str]:
    cluster, path = folder.cluster, folder.public.path
    root = cluster.nodes[cluster.network.root]
    if not root.min_voltage_pu <= cluster.network.root_voltage_pu <= root.max_voltage_pu:
        yield f"{path}: network.root_voltage_pu lies outside the band, so every plan will break it."
    no_load_pu = {root.name: cluster.network.root_voltage_pu}
    for name, node in cluster.nodes.items():
        if not (node.parent and (line := node.line)):
            continue
        no_load_pu[name] = no_load_pu[node.parent] * line.ratio
        if line.ratio != 1 and not node.min_voltage_pu <= no_load_pu[name] <= node.max_voltage_pu:
            yield (
                f"{path}: with no load, {name} is at {no_load_pu[name]:.3f} pu, outside its band. Check its "
                "transformer's voltages and tap: a positive tap_percent lowers the voltage at the `to` end."
            )
        if 0 in line.shares:
            yield (
                f"{path}: a line between {node.parent} and {name} has no impedance, so those in parallel with it "
                "carry nothing. Give it its resistance and reactance."
            )
        if len(line.tables) > 1 and len(set(line.facts)) < len(line.tables):
            yield (
                f"{path}: two tables between {node.parent} and {name} are the same, and are planned as being in "
                "parallel. If that is meant, write one with circuits = 2; if not, remove one."
            )


def _borrowed_reserve(folder: ClusterFolder) -> Iterator[str]:
    cluster = folder.cluster
    for node, file in folder.islands.items():
        for lender, counted_kw in file.island.security.reserve_from_kw.items():
            if cluster.grid and lender in (cluster.network.root, *({GRID_NAME} - cluster.nodes.keys())):
                continue  # the grid stands behind it
            theirs = folder.islands.get(lender)
            held_kw = theirs.island.security.reserve_for_kw.get(node, 0.0) if theirs else 0.0
            if counted_kw > held_kw:
                yield (
                    f"{file.path}: security.reserve_from_kw counts on {counted_kw:g} kW from {lender}, which holds "
                    f"{held_kw:g} kW for {node}. Lower it, or raise reserve_for_kw in islands/{lender}.toml."
                )


def _island(file: IslandFile) -> Iterator[str]:
    for name, asset in file.island.assets.items():
        where = f"{file.path}: assets.{name}"
        if isinstance(asset, Engine) and asset.min_kw and asset.min_kw < 1 < asset.rated_kw / 10:
            yield f"{where}.min_kw is {asset.min_kw:g} kW. Did you mean {asset.min_kw * asset.rated_kw:g}?"
        elif isinstance(asset, FlexibleLoad) and asset.energy_kwh == 0:
            yield f"{where}.energy_kwh is 0, so it will never run."
        elif isinstance(asset, Vessel) and asset.berthed == ():
            yield f"{where}.berthed is empty, so the vessel is never there. Remove the key if it always is."
