import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from edge_runtime.config.advice import advice
from edge_runtime.config.folder import load_folder
from edge_runtime.config.site import Site
from skerry.errors import InputError


def folder_with(tmp_path, securities):
    shutil.copytree(Path(__file__).parents[2] / "examples/three-islands", tmp_path, dirs_exist_ok=True)
    for node, keys in securities.items():
        with (tmp_path / f"islands/{node}.toml").open("a") as file:
            file.write(f"\n[security]\n{keys}\n")
    return load_folder(tmp_path)


@pytest.mark.parametrize("key", ["reserve_from_kw", "reserve_for_kw"])
def test_reserve_is_shared_with_neighbours_only(tmp_path, key):
    with pytest.raises(InputError, match=rf"island-2.toml: security.{key} .* no neighbour .* Did you mean island-1\?"):
        folder_with(tmp_path, {"island-2": f"{key} = {{ island1 = 50 }}"})


def test_a_controller_refuses_it_too(tmp_path):
    folder = folder_with(tmp_path, {"island-2": "reserve_from_kw = { island-1 = 50 }"})
    site = Site(public=folder.public, node="island-2", island=folder.islands["island-2"])
    site.check()
    with pytest.raises(InputError, match="no neighbour of island-1"):
        replace(site, node="island-1").check()


@pytest.mark.parametrize(("held_kw", "warnings"), [(30, 1), (50, 0)])
def test_counting_on_more_than_the_neighbour_holds_is_warned_of(tmp_path, held_kw, warnings):
    securities = {
        "island-2": "reserve_from_kw = { island-1 = 50 }",
        "island-1": f"reserve_for_kw = {{ island-2 = {held_kw} }}\nreserve_from_kw = {{ mainland = 500 }}",
    }
    found = [text for text in advice(folder_with(tmp_path, securities)) if "reserve" in text]
    assert len(found) == warnings and all("counts on 50 kW from island-1, which holds 30 kW" in t for t in found)
