import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from edge_runtime.cli.main import main

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def shared():
    """The reference cases and data. They are not part of the project; .ci/run insists on them."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "referee.py").exists():
        (pytest.fail if os.environ.get("SKERRY_NEED_REFERENCE") else pytest.skip)("no reference folder")
    return folder


@pytest.fixture
def skerry(capsys):
    """Run the command in this process; the result has `status`, `out` and `err`."""

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
