"""Every reference case, planned by the command and judged by the reference referee."""

import json
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow


def test_the_referee_passes_the_plan_of_every_case(shared, skerry, tmp_path):
    cases, verdicts = sorted((shared / "cases").iterdir()), []
    for case in cases:
        result = skerry("plan", case, "--date", json.loads((case / "expected.json").read_text())["date"], "--json")
        assert result.status == 0, result.err
        (tmp_path / "plan.json").write_text(result.out)
        command = [sys.executable, "-B", shared / "referee.py", case, tmp_path / "plan.json"]
        verdicts.append(subprocess.run(command, capture_output=True, text=True, check=False))
    print(*(verdict.stdout for verdict in verdicts), sep="")
    assert cases
    assert [verdict.stdout + verdict.stderr for verdict in verdicts if verdict.returncode] == []
