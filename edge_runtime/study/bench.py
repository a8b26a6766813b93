"""Measure one cluster: rounds, traffic, time beside a central solve, and memory."""

import multiprocessing
import os
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

from msgspec import Struct

from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.messages import Answer, Envelope, Instruction
from edge_runtime.whole_cluster.central import solve_centrally
from edge_runtime.whole_cluster.in_process import negotiate
from edge_runtime.whole_cluster.strategies import plan_of
from edge_runtime.whole_cluster.variations import an_hour_later, grown
from skerry.errors import SkerryError

T = TypeVar("T")

FORECAST_SPREAD = 0.05


class BenchFigures(Struct, frozen=True, kw_only=True):
    cluster: str
    islands: int
    rounds: int
    reference_rounds: int | None
    replan_rounds: float
    payload_kb: float  # both ways, on the busiest line
    replan_payload_kb: float
    hops: int
    slow_link_s: float  # at most: as if no node computed while another did
    cpu_s: float
    central_cpu_s: float
    gap_percent: float
    central_is_exact: bool  # otherwise the gap is to a bound
    ms_per_node_round: float
    kb_per_node: float


def _timed(work: Callable[[], T]) -> tuple[float, T]:
    """CPU time, which a busy machine disturbs less than wall time. Both solvers use one thread."""
    start_s = time.process_time()
    result = work()
    return time.process_time() - start_s, result


def measure(
    agents_inputs: list[AgentInputs], repeats: int, delay_s: float, reference_rounds: int | None
) -> BenchFigures:
    own_s, central_s, replans = [], [], []
    for seed in range(repeats):  # in turns, so that both meet the same machine
        seconds, cold = _timed(lambda: negotiate(agents_inputs))
        own_s.append(seconds)
        seconds, central = _timed(lambda: solve_centrally(agents_inputs))
        central_s.append(seconds)
        replans.append(negotiate(an_hour_later(agents_inputs, cold.agreed, FORECAST_SPREAD, seed)))
    seconds, plan = _timed(lambda: plan_of(agents_inputs, cold))
    cpu_s = min(own_s) + seconds
    return BenchFigures(
        cluster=plan.cluster,
        islands=sum(agent_inputs.has_assets for agent_inputs in agents_inputs),
        rounds=cold.rounds,
        reference_rounds=reference_rounds,
        replan_rounds=statistics.median(replan.rounds for replan in replans),
        payload_kb=max(cold.payload_bytes.values(), default=0) / 1000,
        replan_payload_kb=statistics.median(max(r.payload_bytes.values(), default=0) for r in replans) / 1000,
        hops=cold.hops,
        slow_link_s=cold.hops * delay_s + cpu_s,
        cpu_s=cpu_s,
        central_cpu_s=min(central_s),
        gap_percent=100 * (plan.total_cost - central.objective) / (abs(central.objective) or 1),
        central_is_exact=central.exact,
        ms_per_node_round=1000 * cpu_s / len(agents_inputs) / cold.rounds,
        kb_per_node=_in_new_process(agents_inputs) / len(agents_inputs) / 1000,
    )


def _in_new_process(agents_inputs: list[AgentInputs]) -> int:
    """Memory that this process has freed would hide what the agents take."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_agents_bytes, agents_inputs).result()


def _agents_bytes(agents_inputs: list[AgentInputs]) -> int:
    """The growth in resident memory from before the first round to after the last."""
    negotiate(grown(agents_inputs, 1, seed=0))  # what the libraries take once is not the agents'
    before = _resident_bytes()
    at_close: list[int] = []

    def overhear(envelope: Envelope) -> None:
        if isinstance(envelope.message, Answer) and envelope.message.order is Instruction.CLOSE and not at_close:
            at_close.append(_resident_bytes())

    negotiate(agents_inputs, overhear)
    return (at_close or [_resident_bytes()])[0] - before


def _resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def rounds_of_script(script: Path, folder: Path) -> int:
    """Run another implementation, which takes a cluster folder and prints `rounds=N`."""
    result = subprocess.run([sys.executable, "-B", script, folder], capture_output=True, text=True, check=False)
    if found := re.search(r"rounds=(\d+)", result.stdout):
        return int(found[1])
    said = (result.stderr.strip().splitlines() or ["nothing"])[-1]
    raise SkerryError(f"{script} printed no rounds=N for {folder}. It said: {said}")
