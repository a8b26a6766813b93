"""The paper's experiments, on any cluster."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from edge_runtime.coordination.agent_inputs import AgentInputs
from edge_runtime.coordination.outcome import WarmStart
from edge_runtime.paper_method.method import Method
from edge_runtime.study.trial import AS_PUBLISHED, METHODS, Trial, try_exact_sced, try_strategy
from edge_runtime.whole_cluster.strategies import STRATEGIES
from edge_runtime.whole_cluster.variations import grown

VARIANTS = ("published, exact SCED", "published, two prices")
STARTS = ("zero", "average", "historical")
SPREAD = 0.1
LEFT_OUT = "Left out, as the study's time was up."


@dataclass(frozen=True)
class Design:
    scenarios: int = 4
    sizes: tuple[int, ...] = (3, 5, 10, 20)
    networks: int = 3  # of each size
    rhos: tuple[float, ...] = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0)
    # Where iterations are counted they may pass the paper's limit, or all that miss it would look alike.
    counted_to: int = 1500

    @property
    def trials(self) -> int:
        each_method = len(STARTS) + len(self.sizes) * self.networks
        return len(STRATEGIES) * (1 + self.scenarios) + len(METHODS) * each_method + len(self.rhos)


QUICK = Design(scenarios=2, sizes=(3, 5), networks=1, rhos=(0.1, 1.0), counted_to=600)


@dataclass
class Study:
    agents_inputs: list[AgentInputs]
    design: Design
    seed: int
    day: dict[str, Trial] = field(default_factory=dict)  # by strategy
    scenarios: dict[str, list[Trial]] = field(default_factory=dict)  # by strategy
    starts: dict[tuple[str, str], Trial] = field(default_factory=dict)  # by method and start
    rhos: dict[float, Trial] = field(default_factory=dict)
    sizes: dict[tuple[str, int], list[Trial]] = field(default_factory=dict)  # by method and islands
    left_out: list[str] = field(default_factory=list)


Progress = Callable[[int, int, str, Trial], None]  # done, of how many, which, and what came of it


def run_study(agents_inputs: list[AgentInputs], design: Design, seed: int, seconds: float, progress: Progress) -> Study:
    """After `seconds` of processor time no further trial starts, but for those of the day itself."""
    study, done, ends_s = Study(agents_inputs, design, seed), 0, time.process_time() + seconds
    counting = replace(AS_PUBLISHED, max_iterations=design.counted_to)

    def attempt(name: str, strategy: str, inputs: list[AgentInputs], method: Method = AS_PUBLISHED) -> Trial:
        nonlocal done
        done, name = done + 1, f"{name}: {strategy}"
        if done > len(STRATEGIES) and time.process_time() > ends_s:
            trial = Trial(failure=LEFT_OUT)
            study.left_out.append(name)
        else:
            trial = try_strategy(strategy, inputs, method)
        progress(done, design.trials, name, trial)
        return trial

    study.day = {strategy: attempt("the day", strategy, agents_inputs) for strategy in STRATEGIES}
    for name, two_prices in zip(VARIANTS, (False, True), strict=True):
        study.day[name] = try_exact_sced(agents_inputs, study.day["published"], two_prices=two_prices)
    for number in range(1, design.scenarios + 1):
        inputs = moved(agents_inputs, np.random.default_rng([seed, number]))
        for strategy in STRATEGIES:
            study.scenarios.setdefault(strategy, []).append(attempt(f"scenario {number}", strategy, inputs))
    for strategy in METHODS:
        history = study.scenarios[strategy][0].warm  # a day like this one, but not the same
        for start, warm in zip(STARTS, ({}, _averaged(history), history), strict=True):
            inputs = [replace(agent_inputs, warm=warm.get(agent_inputs.node)) for agent_inputs in agents_inputs]
            study.starts[strategy, start] = attempt(f"{start} start", strategy, inputs, counting)
    for rho in design.rhos:
        study.rhos[rho] = attempt(f"rho {rho:g}", "published", agents_inputs, replace(counting, rho=rho))
    for network in range(design.networks):
        for size in design.sizes:
            inputs = grown(agents_inputs, size, seed * design.networks + network)
            for strategy in METHODS:
                trial = attempt(f"{size} islands, network {network + 1}", strategy, inputs, counting)
                study.sizes.setdefault((strategy, size), []).append(trial)
    return study


def moved(agents_inputs: list[AgentInputs], rng: np.random.Generator) -> list[AgentInputs]:
    """Every value of every load and renewable forecast, moved on its own by up to SPREAD either way."""

    def move(agent_inputs: AgentInputs) -> AgentInputs:
        if not agent_inputs.inputs:
            return agent_inputs
        forecast_kw = {
            name: values * rng.uniform(1 - SPREAD, 1 + SPREAD, len(values))
            for name, values in agent_inputs.inputs.forecast_kw.items()
        }
        return replace(agent_inputs, inputs=replace(agent_inputs.inputs, forecast_kw=forecast_kw))

    return [move(agent_inputs) for agent_inputs in agents_inputs]


def _averaged(history: dict[str, WarmStart]) -> dict[str, WarmStart]:
    """Every step starts from the mean over the earlier day."""
    return {
        node: replace(warm, arrays={name: 0 * a + a.mean(axis=-1, keepdims=True) for name, a in warm.arrays.items()})
        for node, warm in history.items()
    }
