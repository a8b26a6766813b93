"""The network as a tree from its root: each node's parent, its voltage level and limits, and the line that feeds it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from edge_runtime.config.equivalent_line import End, EquivalentLine
from edge_runtime.config.network import Line, Network, NodeVoltage, Transformer
from skerry.errors import suggest
from skerry.schema import KeyFault

_OFF_NOMINAL = 0.101  # how far a winding may be from its level: 433 V on 400 V and 11 kV on 10 kV are both built

_Tables = dict[str, Line | Transformer]  # by their keys in the file, such as lines[2]
_Joins = dict[str, dict[str, _Tables]]  # by node, then by neighbour


@dataclass(frozen=True)
class Node:
    """A node's place in the tree. `line` joins it to its parent."""

    name: str
    parent: str | None
    line: EquivalentLine | None
    children: tuple[str, ...]
    depth: int
    voltage_kv: float  # its level, which is 1 pu
    min_voltage_pu: float
    max_voltage_pu: float


def grow_tree(
    network: Network, lines: Sequence[Line], transformers: Sequence[Transformer], stated: Mapping[str, NodeVoltage]
) -> dict[str, Node]:
    """Every node, parents first."""
    joins = _joins(lines, transformers)
    parents = _parents(network.root, joins)
    for name in stated:
        if name not in parents:
            raise KeyFault(f"nodes.{name}", f"is no node of the network. {suggest(name, parents)}")
    levels_kv = _levels_kv(network, parents, joins, stated)
    nodes: dict[str, Node] = {}
    for name, parent in parents.items():
        line, depth = None, 0
        if parent:
            ends = End(parent, levels_kv[parent]), End(name, levels_kv[name])
            line, depth = EquivalentLine.of(joins[name][parent], *ends, network.frequency_hz), nodes[parent].depth + 1
        children = tuple(far for far in joins.get(name, ()) if far != parent)
        band = _band_pu(network, name, stated.get(name, NodeVoltage()))
        nodes[name] = Node(name, parent, line, children, depth, levels_kv[name], *band)
    return nodes


def _joins(lines: Sequence[Line], transformers: Sequence[Transformer]) -> _Joins:
    tables: _Tables = {f"lines[{number}]": line for number, line in enumerate(lines, 1)}
    tables |= {f"transformers[{number}]": one for number, one in enumerate(transformers, 1)}
    joins: _Joins = {}
    for key, table in tables.items():
        one, other = table.from_node, table.to_node
        if one == other:
            raise KeyFault(key, f"({one} to {other}) closes a loop: both ends are one node. Correct from or to.")
        joins.setdefault(one, {}).setdefault(other, {})[key] = table
        joins.setdefault(other, {}).setdefault(one, {})[key] = table
    return joins


def _parents(root: str, joins: _Joins) -> dict[str, str | None]:
    if joins and root not in joins:
        raise KeyFault("network.root", f'is "{root}", but no line reaches it. {suggest(root, joins)}')
    parents: dict[str, str | None] = {root: None}
    queue = [root]
    for name in queue:
        for far, tables in joins.get(name, {}).items():
            if far == parents[name]:
                continue
            if far in parents:
                raise KeyFault(
                    next(iter(tables)),
                    f"({name} to {far}) closes a loop: {', '.join(_ring(parents, name, far))}. Skerry plans radial "
                    "networks only. If the ring is run open, leave out the line at its open point. If it is run "
                    "closed, describe its nodes as one node, or its two ways as parallel lines between the same two.",
                )
            parents[far] = name
            queue.append(far)
    for name, neighbours in joins.items():
        if name not in parents:
            far, tables = next(iter(neighbours.items()))
            mend = "Add the line that joins it, or correct the spelling."
            raise KeyFault(next(iter(tables)), f"({name} to {far}) is not connected to the root, {root}. {mend}")
    return parents


def _ring(parents: Mapping[str, str | None], one: str, other: str) -> list[str]:
    """The nodes of the ring that a line between these two closes, in order from the one nearest the root."""
    down, up = [one], [other]
    while parent := parents[down[0]]:
        down.insert(0, parent)
    while up[-1] not in down:
        up.append(str(parents[up[-1]]))
    return down[down.index(up[-1]) :] + up[:-1]


def _levels_kv(
    network: Network, parents: Mapping[str, str | None], joins: _Joins, stated: Mapping[str, NodeVoltage]
) -> dict[str, float]:
    """Nodes that lines join share a level: the one stated for any of them, or else that of the winding feeding them."""
    tops, levels = {network.root: network.root}, {network.root: (network.voltage_kv, "network.voltage_kv")}
    feeders = {name: joins[name][parent] for name, parent in parents.items() if parent}
    for name, tables in feeders.items():
        transformers = {key: table for key, table in tables.items() if isinstance(table, Transformer)}
        tops[name] = name if len(transformers) == len(tables) else tops[str(parents[name])]
        if tops[name] == name:
            key, transformer = next(iter(transformers.items()))
            side, winding_kv = transformer.winding(name)
            levels[name] = winding_kv, f"{key}.{side}"
    fixed = {network.root}
    for name, table in stated.items():
        if table.voltage_kv is None:
            continue
        key, (level_kv, source) = f"nodes.{name}.voltage_kv", levels[tops[name]]
        if tops[name] in fixed and table.voltage_kv != level_kv:
            mend = "Correct one of them, or add the transformer between the two levels."
            raise KeyFault(key, f"is {table.voltage_kv:g}, but {source} puts {name} at {level_kv:g} kV. {mend}")
        levels[tops[name]] = table.voltage_kv, key
        fixed.add(tops[name])
    for tables in feeders.values():
        _check_windings(tables, levels, tops)
    return {name: levels[top][0] for name, top in tops.items()}


def _check_windings(tables: _Tables, levels: Mapping[str, tuple[float, str]], tops: Mapping[str, str]) -> None:
    for key, table in tables.items():
        for node in (table.from_node, table.to_node):
            if not isinstance(table, Transformer):
                continue
            (side, winding_kv), (level_kv, source) = table.winding(node), levels[tops[node]]
            if abs(winding_kv / level_kv - 1) > _OFF_NOMINAL:
                mend = "Correct one of them, or add the transformer between the two levels."
                if any(isinstance(beside, Line) for beside in tables.values()):
                    mend = "A line joins the same two nodes: give it a node of its own beside the transformer."
                elif level_kv in (table.from_kv, table.to_kv):
                    mend = f"Are from_kv and to_kv swapped? from_kv is the winding at {table.from_node}."
                raise KeyFault(
                    f"{key}.{side}", f"is {winding_kv:g}, but {source} puts {node} at {level_kv:g} kV. {mend}"
                )


def _band_pu(network: Network, name: str, own: NodeVoltage) -> tuple[float, float]:
    low, high = own.min_voltage_pu or network.min_voltage_pu, own.max_voltage_pu or network.max_voltage_pu
    if low >= high:
        key = "min_voltage_pu" if own.min_voltage_pu else "max_voltage_pu"
        raise KeyFault(
            f"nodes.{name}.{key}", f"leaves a band from {low:g} to {high:g}. Put the minimum below the maximum."
        )
    return low, high
