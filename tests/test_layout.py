"""Rules of the code's layout that the import contracts cannot state."""

import ast
import tomllib
from collections import defaultdict

from tests.support import CHECKOUT

PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["tool"]
SOURCES = {
    path.relative_to(CHECKOUT): ast.parse(path.read_text())
    for package in PROJECT["mypy"]["files"]
    for path in (CHECKOUT / package).rglob("*.py")
}


def test_a_class_name_has_one_meaning():
    homes = defaultdict(list)
    for path, tree in SOURCES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(str(path))
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_every_package_has_its_layer():
    (contract,) = [one for one in PROJECT["importlinter"]["contracts"] if "simulators" in one.get("layers", ())]
    layered = {name for layer in contract["layers"] for name in layer.split(" | ")}
    packages = {
        ".".join(path.with_suffix("").parts[:2]) for path in SOURCES if path.parts[0] in ("edge_runtime", "skerry")
    }
    assert {name for name in packages if not name.endswith("__init__")} <= layered
