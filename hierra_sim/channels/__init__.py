"""Where gains come from: a random model, or a file."""

from .api import load_channels
from .file_scenario import FileScenario
from .models.multicell import MulticellScenario
from .models.rayleigh import RayleighScenario
from .scenarios import SCENARIOS, open_channels
from .source import Channels, ChannelSource, Scenario

__all__ = [
    "SCENARIOS",
    "ChannelSource",
    "Channels",
    "FileScenario",
    "MulticellScenario",
    "RayleighScenario",
    "Scenario",
    "load_channels",
    "open_channels",
]
