"""Device-to-device links scattered over a square, as in the literature on link scheduling."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...checks import Floats
from ...errors import InputError
from ...network import MAX_USERS
from ..source import Channels, RandomSource, Scenario, checked_numbers, noise_dbm, normal, whole_between

_SPEED_OF_LIGHT = 299_792_458.0
# Nearer than this, in m, the path loss model would amplify.
_LEAST_DISTANCE = 1.0
_RANGES = {
    "side": (2.0, 1e6, "m"),
    "min_distance": (0.0, 1e6, "m"),
    "max_distance": (0.0, 1e6, "m"),
    "antenna_height": (0.1, 1e3, "m"),
    "carrier": (1e7, 1e12, "Hz (2.4 GHz is 2.4e9)"),
    "direct_gain_db": (-100.0, 100.0, "dB"),
    "snr_gap_db": (0.0, 100.0, "dB"),
    "shadowing_db": (0.0, 40.0, "dB"),
    "noise_density_dbm": (-250.0, -50.0, "dBm/Hz"),
}


@dataclass
class D2dScenario(Scenario):
    """Pairs of a transmitter and a nearby receiver, under the line-of-sight loss of ITU-R P.1411."""

    name: str = "d2d"
    users: int = 20
    side: float = 500.0  # m
    min_distance: float = 2.0  # m, from a transmitter to its own receiver
    max_distance: float = 65.0  # m
    antenna_height: float = 1.5  # m
    carrier: float = 2.4e9  # Hz
    direct_gain_db: float = 2.5
    snr_gap_db: float = 0.0
    shadowing_db: float = 0.0
    fading: bool = False
    noise_density_dbm: float = -169.0  # dBm/Hz
    study_defaults: ClassVar[dict[str, Any]] = {"power_dbm": 40, "network": {"bandwidth": 5e6}}

    def open(self, seed: int, bandwidth: float) -> "D2dSource":
        return D2dSource(self, seed, bandwidth)


def path_loss_db(scenario: D2dScenario, distance: Floats) -> Floats:
    """Return the loss at a distance in m: 20 dB a decade up to the breakpoint, and 40 dB beyond."""
    wavelength, height = _SPEED_OF_LIGHT / scenario.carrier, scenario.antenna_height
    at_breakpoint = abs(20 * math.log10(wavelength**2 / (8 * math.pi * height**2))) + 6
    decades = np.log10(np.maximum(distance, _LEAST_DISTANCE) * wavelength / (4 * height**2))
    return at_breakpoint + np.where(decades > 0, 40, 20) * decades


class D2dSource(RandomSource):
    def __init__(self, scenario: D2dScenario, seed: int, bandwidth: float) -> None:
        self.scenario = scenario = _checked(scenario)
        self.noise_dbm = noise_dbm(scenario.noise_density_dbm, bandwidth)
        description = (
            f"{scenario.users} device-to-device links in a square of {scenario.side:g} m, ITU-R P.1411 at "
            f"{scenario.carrier / 1e9:g} GHz, noise {self.noise_dbm:.1f} dBm"
        )
        super().__init__(scenario, scenario.users, seed, description, fading=scenario.fading)

    def draw(self, rng: np.random.Generator, count: int, fading: bool) -> Channels:
        scenario = self.scenario
        transmitters, receivers = self.positions(rng, count)
        distance = np.abs(receivers[:, :, None] - transmitters[:, None, :])
        # An SNR gap divides the SINR, and so acts on the direct link alone.
        direct_db = (scenario.direct_gain_db - scenario.snr_gap_db) * np.eye(self.users)
        gain_db = direct_db + scenario.shadowing_db * normal(rng, distance.shape)
        gain = 10 ** ((gain_db - path_loss_db(scenario, distance) - (self.noise_dbm - 30)) / 10)
        return Channels(gain * self.fades(rng, count) if fading else gain)

    def positions(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions of transmitters and receivers, as x + iy in m.

        A receiver outside the square is drawn again.
        """
        scenario = self.scenario
        x, y = scenario.side * rng.random((2, count, self.users))
        transmitters = x + 1j * y
        receivers, outside = np.empty_like(transmitters), np.ones(transmitters.shape, bool)
        while outside.any():
            share, turn = rng.random((2, np.count_nonzero(outside)))
            distance = scenario.min_distance + share * (scenario.max_distance - scenario.min_distance)
            receivers[outside] = transmitters[outside] + distance * np.exp(2j * np.pi * turn)
            x, y = receivers.real, receivers.imag
            outside = (np.minimum(x, y) < 0) | (np.maximum(x, y) > scenario.side)
        return transmitters, receivers


def _checked(scenario: D2dScenario) -> D2dScenario:
    users = whole_between("scenario.users", scenario.users, 1, MAX_USERS)
    numbers = checked_numbers(scenario, _RANGES)
    side, least, most = (numbers[key] for key in ("side", "min_distance", "max_distance"))
    if least > most:
        raise InputError(f"scenario.min_distance ({least:g} m) exceeds scenario.max_distance ({most:g} m)")
    # Then a fair share of the receivers falls inside the square, wherever their transmitter is.
    if least > side / 2 or most > 10 * side:
        raise InputError(
            f"links of {least:g} to {most:g} m do not fit into scenario.side={side:g}, which is in m. "
            "Raise it, or lower scenario.min_distance and scenario.max_distance"
        )
    return replace(scenario, name="d2d", users=users, fading=bool(scenario.fading), **numbers)
