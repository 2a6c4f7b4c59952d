"""Where gains come from: a random model, a file, or a user's function or arrays."""

from .file.scenario import FileScenario, load_channels
from .models.cell_free import CellFreeScenario
from .models.d2d import D2dScenario
from .models.downlink import DownlinkScenario
from .models.miso import MisoScenario
from .models.multicell import MulticellScenario
from .models.rayleigh import RayleighScenario
from .source import Channels, ChannelSource, Scenario

# The values of `scenario=`. Each has a file of its keys' defaults in conf/scenario.
SCENARIOS: dict[str, type[Scenario]] = {
    "multicell": MulticellScenario,
    "rayleigh": RayleighScenario,
    "d2d": D2dScenario,
    "cell_free": CellFreeScenario,
    "downlink": DownlinkScenario,
    "miso": MisoScenario,
    "file": FileScenario,
}

__all__ = ["SCENARIOS", "ChannelSource", "Channels", "Scenario", "load_channels"]
