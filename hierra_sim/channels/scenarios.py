"""The `scenario.*` keys. The dataclasses double as Hydra's structured configs."""

import math
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from ..errors import InputError

AXES = ("realization", "receiver", "transmitter")


@dataclass
class MulticellScenario:
    """Uplink of a square grid of cells with one user each, under Hata-COST231 path loss."""

    name: str = "multicell"
    cells: int = 4
    cell_size: float = 500.0  # m, the edge of one cell
    bs_height: float = 30.0  # m
    ue_height: float = 1.5  # m
    carrier: float = 1.9e9  # Hz
    city_correction_db: float = 0.0
    shadowing_db: float = 8.0
    fading: bool = True
    noise_density_dbm: float = -174.0  # dBm/Hz
    noise_figure_db: float = 3.0


@dataclass
class RayleighScenario:
    """Independent unit-mean exponential power gains."""

    name: str = "rayleigh"
    users: int = 4
    noise: float = 1e-3  # W; at 1 mW, P in dBm is the mean SNR in dB


@dataclass
class FileScenario:
    """Gains from a file."""

    name: str = "file"
    path: str | None = None
    variable: str | None = None
    axes: list[str] = field(default_factory=lambda: list(AXES))
    quantity: str | None = None
    noise: float = 1.0  # W


Scenario = MulticellScenario | RayleighScenario | FileScenario
SCENARIOS: dict[str, type] = {
    "multicell": MulticellScenario,
    "rayleigh": RayleighScenario,
    "file": FileScenario,
}


def number_between(key: str, value: Any, low: float, high: float, unit: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{key} must be a number from {low:g} to {high:g} {unit}, got {value!r}")
    return float(value)


def whole_between(key: str, value: Any, low: int, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"from {low} to {high}" if high < math.inf else f"of at least {low}"
        raise InputError(f"{key} must be a whole number {span}, got {value!r}")
    return int(value)


def checked_noise(noise: Any) -> float:
    return number_between("scenario.noise", noise, 1e-40, 1e40, "W (linear, not dBm)")
