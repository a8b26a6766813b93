import re

from edge_runtime.config.control import ControlSettings
from edge_runtime.control.operator.alarms import KINDS
from tests.support import CHECKOUT

PAGE = (CHECKOUT / "docs" / "operation.md").read_text()


def keys_in_table(heading):
    table = PAGE[PAGE.index(f"| {heading} |") :].partition("\n\n")[0]
    return {key for row in table.splitlines() for key in re.findall(r"`(\w+)`", row.split("|")[1])}


def test_the_manual_lists_exactly_the_settings():
    assert keys_in_table("Key") == set(ControlSettings.__struct_fields__)


def test_the_manual_lists_exactly_the_alarms_by_severity():
    for severity in ("critical", "warning"):
        assert keys_in_table(severity.title()) == {kind for kind in KINDS if KINDS[kind][0] == severity}
