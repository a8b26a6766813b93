"""A folder that cannot be written is bad input, and is refused before any work."""

import os

import pytest

COMMANDS = ["init", "init isles --deploy", "demo --once --out", "simulate --port 0 --for-s 0 --out"]


@pytest.mark.parametrize("below", ["", "more"])
@pytest.mark.parametrize("command", COMMANDS)
def test_file_in_place_of_a_folder_is_refused_and_kept(skerry, tmp_path, command, below):
    (file := tmp_path / "notes").write_text("keep")
    result = skerry(*command.split(), file / below)
    assert (result.status, result.out) == (2, "")
    assert f"{file} is not a folder" in result.err
    assert file.read_text() == "keep"


@pytest.mark.parametrize("command", COMMANDS)
def test_folder_of_another_user_is_refused(skerry, tmp_path, monkeypatch, command):
    monkeypatch.setattr(os, "access", lambda *_: False)  # the tests may run as root
    result = skerry(*command.split(), tmp_path / "new")
    assert result.status == 2 and f"{tmp_path} may not be written" in result.err


def test_empty_list_of_islands_is_not_taken_for_the_default(skerry, tmp_path):
    assert skerry("init", tmp_path / "isles", "--islands", "").status == 2
    assert not (tmp_path / "isles").exists()
