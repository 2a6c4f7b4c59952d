"""The paper's uplink: a square grid of cells, each base station serving the one user that hears it best."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...checks import Floats
from ...errors import InputError
from ...network import MAX_USERS
from ..source import (
    Channels,
    RandomSource,
    Scenario,
    checked_antennas,
    checked_numbers,
    exponential,
    noise_dbm,
    normal,
    whole_between,
)

# Far wider than the range that Hata-COST231 was fitted to: they are to catch wrong units.
_RANGES = {
    "cell_size": (2.0, 1e6, "m"),
    "bs_height": (1.0, 1e3, "m"),
    "ue_height": (0.0, 50.0, "m"),
    "carrier": (1e7, 1e12, "Hz (1.9 GHz is 1.9e9)"),
    "city_correction_db": (-100.0, 100.0, "dB"),
    "shadowing_db": (0.0, 40.0, "dB"),
    "noise_density_dbm": (-250.0, -50.0, "dBm/Hz"),
    "noise_figure_db": (0.0, 100.0, "dB"),
}


@dataclass
class MulticellScenario(Scenario):
    """Uplink of a square grid of cells with one user each, under Hata-COST231 path loss."""

    name: str = "multicell"
    cells: int = 4
    # In the place of `cells`: any number of them, which fill the grid row by row.
    users: int | None = None
    cell_size: float = 500.0  # m, the edge of one cell
    bs_height: float = 30.0  # m
    ue_height: float = 1.5  # m
    carrier: float = 1.9e9  # Hz
    city_correction_db: float = 0.0
    shadowing_db: float = 8.0
    fading: bool = True
    noise_density_dbm: float = -174.0  # dBm/Hz
    noise_figure_db: float = 3.0
    antennas: int | None = None  # of each base station

    def open(self, seed: int, bandwidth: float) -> "MulticellSource":
        return MulticellSource(self, seed, bandwidth)


def path_loss_db(scenario: MulticellScenario, distance: Floats) -> Floats:
    """Hata-COST231 with the small- and medium-city antenna correction, at a distance in m."""
    log_mhz, log_height = math.log10(scenario.carrier / 1e6), math.log10(scenario.bs_height)
    antenna = (1.1 * log_mhz - 0.7) * scenario.ue_height - (1.56 * log_mhz - 0.8)
    at_1_km = 46.3 + 33.9 * log_mhz - 13.82 * log_height - antenna + scenario.city_correction_db
    return at_1_km + (44.9 - 6.55 * log_height) * np.log10(distance / 1e3)


class MulticellSource(RandomSource):
    def __init__(self, scenario: MulticellScenario, seed: int, bandwidth: float) -> None:
        self.scenario = scenario = _checked(scenario)
        self.noise_dbm = noise_dbm(scenario.noise_density_dbm + scenario.noise_figure_db, bandwidth)
        users = scenario.users or scenario.cells
        self.side = math.isqrt(users - 1) + 1
        grid = f"{self.side} x {self.side}" if users == self.side**2 else f"{users}"
        description = (
            f"{grid} cells of {scenario.cell_size:g} m, Hata-COST231 at "
            f"{scenario.carrier / 1e9:g} GHz, noise {self.noise_dbm:.1f} dBm"
        )
        if scenario.antennas is not None:
            self.antennas = checked_antennas(scenario.antennas, users, users)
            self.groups, self.direction = tuple(range(users)), "uplink"
        super().__init__(scenario, users, seed, description, fading=scenario.fading)
        del self.definition["cells" if scenario.users else "users"]

    def draw(self, rng: np.random.Generator, count: int, fading: bool) -> Channels:
        """Users arrive one by one, and each base station keeps its first `count`, one a realization.

        Users are independent, so this is distributed like dropping K at once and discarding every
        drop in which two share a base station, which would keep one drop in a million at 16 cells.
        """
        cells = self.users
        gains = np.empty((count, cells, cells))
        served = np.zeros(cells, dtype=int)
        while served.min() < count:
            links = self._arrivals(rng, (count + 8) * cells, fading)
            best = links.argmax(axis=1)
            for cell in np.flatnonzero(served < count):
                kept = links[best == cell][: count - served[cell]]
                gains[served[cell] : served[cell] + len(kept), :, cell] = kept
                served[cell] += len(kept)
        return Channels(gains)

    def mean_gains(self, rng: np.random.Generator, count: int) -> Floats:
        return self.draw(rng, count, False).gain.swapaxes(1, 2)

    def _arrivals(self, rng: np.random.Generator, count: int, fading: bool) -> Floats:
        """Gain over noise of up to `count` new users (rows) to every base station (columns)."""
        scenario, shape = self.scenario, (count, self.users)
        row, column = np.divmod(np.arange(self.users), self.side)
        x, y = rng.random((2, count, 1)) * self.side
        distance = scenario.cell_size * np.sqrt((x - column - 0.5) ** 2 + (y - row - 0.5) ** 2)
        gain_db = scenario.shadowing_db * normal(rng, shape) - path_loss_db(scenario, distance)
        gain = np.exp((gain_db - (self.noise_dbm - 30)) * (math.log(10) / 10))
        is_in_a_cell = (np.floor(y) * self.side + np.floor(x) < self.users)[:, 0]
        return (gain * exponential(rng, shape) if fading else gain)[is_in_a_cell]


def _checked(scenario: MulticellScenario) -> MulticellScenario:
    cells = whole_between("scenario.cells", scenario.cells, 1, MAX_USERS)
    if math.isqrt(cells) ** 2 != cells:
        raise InputError(
            f"scenario.cells must be a square number (4, 9, 16, ...), got {cells}; scenario.users takes any"
        )
    if scenario.users is not None:
        whole_between("scenario.users", scenario.users, 1, MAX_USERS)
        if cells not in (MulticellScenario.cells, scenario.users):
            raise InputError("each cell has one user, so set scenario.cells or scenario.users, and not both")
    numbers = checked_numbers(scenario, _RANGES)
    return replace(scenario, name="multicell", cells=cells, fading=bool(scenario.fading), **numbers)
