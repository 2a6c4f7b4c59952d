"""The downlink of hexagonal cells, each station serving several users from one budget."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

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

_RANGES = {
    "inter_site_distance": (4.0, 1e6, "m"),
    "min_distance": (1.0, 1e6, "m"),
    "loss_at_1km_db": (0.0, 300.0, "dB"),
    "loss_exponent": (1.0, 8.0, "(37.6 dB a decade is 3.76)"),
    "shadowing_db": (0.0, 40.0, "dB"),
    "noise_density_dbm": (-250.0, -50.0, "dBm/Hz"),
}


@dataclass
class DownlinkScenario(Scenario):
    """A station in the middle of each hexagon, and its users uniform around it."""

    name: str = "downlink"
    cells: int = 3
    users_per_cell: int = 2
    inter_site_distance: float = 800.0  # m
    min_distance: float = 35.0  # m, from a station to its users
    loss_at_1km_db: float = 128.1
    loss_exponent: float = 3.76
    shadowing_db: float = 10.0
    fading: bool = True
    noise_density_dbm: float = -174.0  # dBm/Hz
    antennas: int | None = None  # of each station
    study_defaults: ClassVar[dict[str, Any]] = {
        "power_dbm": 38,
        "network": {"bandwidth": 1e6, "max_sinr_db": 30},
    }

    def open(self, seed: int, bandwidth: float) -> "DownlinkSource":
        return DownlinkSource(self, seed, bandwidth)


def hexagonal_grid(cells: int) -> np.ndarray:
    """Return the points nearest to 0 of a grid with spacing 1, as x + iy: by distance, and then
    anticlockwise.
    """
    reach = math.isqrt(cells) + 1
    a, b = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    points = a + b * complex(0.5, math.sqrt(0.75))
    return points[np.lexsort((np.angle(points) % (2 * np.pi), a * a + a * b + b * b))[:cells]]


class DownlinkSource(RandomSource):
    """Transmitter j is the station of user j, so the columns of one station's users are equal."""

    groups: tuple[int, ...]

    def __init__(self, scenario: DownlinkScenario, seed: int, bandwidth: float) -> None:
        self.scenario = scenario = _checked(scenario)
        self.groups = tuple(cell for cell in range(scenario.cells) for _ in range(scenario.users_per_cell))
        self.stations = scenario.inter_site_distance * hexagonal_grid(scenario.cells)
        self.noise_dbm = noise_dbm(scenario.noise_density_dbm, bandwidth)
        description = (
            f"downlink to {len(self.groups)} users in {scenario.cells} hexagonal cells, stations "
            f"{scenario.inter_site_distance:g} m apart, noise {self.noise_dbm:.1f} dBm"
        )
        if scenario.antennas is not None:
            self.antennas = checked_antennas(scenario.antennas, scenario.cells, len(self.groups))
        super().__init__(scenario, len(self.groups), seed, description, fading=scenario.fading)

    def draw(self, rng: np.random.Generator, count: int, fading: bool) -> Channels:
        scenario = self.scenario
        distance = np.abs(self.positions(rng, count)[:, :, None] - self.stations)
        loss_db = scenario.loss_at_1km_db + 10 * scenario.loss_exponent * np.log10(distance / 1e3)
        gain_db = scenario.shadowing_db * normal(rng, distance.shape) - loss_db
        gain = 10 ** ((gain_db - (self.noise_dbm - 30)) / 10).take(self.groups, axis=-1)
        return Channels(gain * self.fades(rng, count) if fading else gain)

    def mean_gains(self, rng: np.random.Generator, count: int) -> Floats:
        return self.draw(rng, count, False).gain[..., :: self.scenario.users_per_cell]

    def fades(self, rng: np.random.Generator, count: int) -> Floats:
        return exponential(rng, (count, self.users, self.scenario.cells)).take(self.groups, axis=-1)

    def positions(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return the positions of the users, as x + iy in m.

        One that is too near its station is drawn again.
        """
        radius = self.scenario.inter_site_distance / math.sqrt(3)
        offsets = np.zeros((count, self.users), complex)
        while (near := np.abs(offsets) < self.scenario.min_distance).any():
            # A hexagon is three rhombi, each spanned by two corners that are 120 degrees apart.
            rhombus, u, v = rng.random((3, np.count_nonzero(near)))
            corner = radius * np.exp(2j * np.pi * (np.floor(3 * rhombus) / 3 + 1 / 12))
            offsets[near] = corner * (u + v * np.exp(2j * np.pi / 3))
        return self.stations.take(self.groups) + offsets


def _checked(scenario: DownlinkScenario) -> DownlinkScenario:
    keys = checked_numbers(scenario, _RANGES)
    for key in ("cells", "users_per_cell"):
        keys[key] = whole_between(f"scenario.{key}", getattr(scenario, key), 1, MAX_USERS)
    if (users := keys["cells"] * keys["users_per_cell"]) > MAX_USERS:
        raise InputError(
            f"scenario.cells times scenario.users_per_cell is {users} users, and the limit is {MAX_USERS}"
        )
    if 2 * keys["min_distance"] > keys["inter_site_distance"]:
        raise InputError(
            f"scenario.min_distance ({keys['min_distance']:g} m) must be at most half of "
            f"scenario.inter_site_distance ({keys['inter_site_distance']:g} m)"
        )
    return replace(scenario, name="downlink", fading=bool(scenario.fading), **keys)
