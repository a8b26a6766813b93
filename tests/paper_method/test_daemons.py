"""The published method between real daemons, over a real broker, down to a Modbus device."""

import pytest

from tests.service.brokers import Mosquitto
from tests.service.rig import BRISK, Rig, starter

ISLANDS = ("north", "south")


@pytest.mark.slow
def test_daemons_agree_by_the_published_method_and_write_its_setpoints(tmp_path):
    control = BRISK | {"strategy": "published", "peer_timeout_s": 30}
    with Rig(tmp_path, starter(tmp_path / "isles", ISLANDS)) as rig, Mosquitto(tmp_path) as broker:
        for island in ISLANDS:
            rig.site(island, broker.url, control)
        daemons = {island: rig.start(island) for island in ISLANDS}
        for island, daemon in daemons.items():
            daemon.wait_until(lambda island=island: rig.taken(f"{island}/battery", "power"), "a setpoint", 300)
            daemon.wait_until(lambda island=island: rig.follows_plan(island), "the plan's setpoint")
            (record,) = rig.records(island).plans(node=island, last=1)
            assert record.whole
            assert any(f"Run {record.run} " in line and "by the published method" in line for line in daemon.lines)
