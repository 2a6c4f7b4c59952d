"""Where gains come from: the paper's multicell model, Rayleigh fading, or a file."""

from .file import load_channels, open_file
from .multicell import MulticellSource
from .rayleigh import RayleighSource
from .scenarios import SCENARIOS, FileScenario, MulticellScenario, RayleighScenario, Scenario
from .source import ChannelSource

__all__ = [
    "SCENARIOS",
    "ChannelSource",
    "FileScenario",
    "MulticellScenario",
    "RayleighScenario",
    "Scenario",
    "load_channels",
    "open_channels",
]


def open_channels(scenario: Scenario, seed: int, bandwidth: float) -> ChannelSource:
    """Check a scenario and return its channels. A file is read through once, so that it cannot fail later."""
    if isinstance(scenario, MulticellScenario):
        return MulticellSource(scenario, seed, bandwidth)
    if isinstance(scenario, RayleighScenario):
        return RayleighSource(scenario, seed)
    return open_file(scenario)
