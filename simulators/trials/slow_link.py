"""How long the example's three islands take to agree a day over a satellite-like link, with the default timeouts."""

import math
from datetime import UTC, datetime, timedelta

from edge_runtime.config.control import ControlSettings
from edge_runtime.config.folder import load_folder
from simulators.trials.broker import LinkQuality
from simulators.trials.world import World, sites_of
from skerry.bundled import bundled

ALLOWED_S = 120.0
_LINK = LinkQuality(delay_s=0.3, loss=0.05)


def seconds_to_agree(seed: int) -> float:
    """From the start of all three controllers, at an hour of the day that goes with the seed."""
    folder = load_folder(bundled("examples") / "three-islands")
    start = datetime(2025, 6, 17, tzinfo=UTC) + timedelta(hours=seed % 24)
    world = World(folder, start, sites_of(folder, ControlSettings(cycle_s=10, day_ahead_at=())), seed)
    world.network.link_quality = _LINK
    return world.events.now_s if world.run(10 * ALLOWED_S, until=world.agreed) else math.inf
