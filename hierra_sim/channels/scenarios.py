"""The values of `scenario=`. Each has a file of its keys' defaults in conf/scenario."""

from .file_scenario import FileScenario
from .models.cell_free import CellFreeScenario
from .models.d2d import D2dScenario
from .models.downlink import DownlinkScenario
from .models.multicell import MulticellScenario
from .models.rayleigh import RayleighScenario
from .source import ChannelSource, Scenario

SCENARIOS: dict[str, type[Scenario]] = {
    "multicell": MulticellScenario,
    "rayleigh": RayleighScenario,
    "d2d": D2dScenario,
    "cell_free": CellFreeScenario,
    "downlink": DownlinkScenario,
    "file": FileScenario,
}


def open_channels(scenario: Scenario, seed: int, bandwidth: float) -> ChannelSource:
    """Check a scenario and return its channels. A file is read through once, so that it cannot fail later."""
    return scenario.open(seed, bandwidth)
