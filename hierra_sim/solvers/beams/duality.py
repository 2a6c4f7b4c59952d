"""From the powers of an uplink, or of a downlink's dual uplink, to beams. Batches have one axis here."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...antennas import AntennaNetwork, Downlink, split_precoder, squared, with_unit_beams
from ...checks import Complexes, Floats
from ...network import Network


def flat(net: AntennaNetwork, shape: tuple[int, ...]) -> AntennaNetwork:
    """Return the batch, broadcast to `shape`, along one axis."""
    net = net if shape == net.shape else net.broadcast_to(shape)
    return (
        net
        if len(shape) == 1
        else net[np.unravel_index(np.arange(math.prod(shape)), shape) if shape else None]
    )


def adjoint(matrix: np.ndarray) -> Complexes:
    return np.ascontiguousarray(matrix.conj().swapaxes(-1, -2))


@dataclass
class DualUplink:
    """An uplink itself; or that of a downlink, in which each antenna's noise is the price of its power."""

    net: AntennaNetwork
    price: Floats | None = None

    @cached_property
    def group_of(self) -> list[int]:
        """Users are in one group if they have the same antennas, and in an uplink the same noise."""
        net, seen = self.net, dict[bytes, int]()
        is_down = isinstance(net, Downlink)
        keys = (
            net.serves[:, k].tobytes() + (b"" if is_down else net.noise[:, k].tobytes())
            for k in range(net.users)
        )
        return [seen.setdefault(key, len(seen)) for key in keys]

    @cached_property
    def groups(self) -> list[tuple[np.ndarray, np.ndarray, Complexes]]:
        """Each group's users, its antennas, and all users' channels to those, over the noise."""
        net, groups = self.net, []
        for group in range(max(self.group_of) + 1):
            users = np.flatnonzero(np.equal(self.group_of, group))
            serves = net.serves[:, users[0]]
            antennas = np.flatnonzero(serves.any(axis=0))
            noise = net.noise[..., None] if isinstance(net, Downlink) else net.noise[:, users[0], None, None]
            noise = noise if self.price is None else noise * self.price[:, None, antennas]
            channel = net.channel.take(antennas, axis=-1) * (serves[:, None, antennas] / np.sqrt(noise))
            groups.append((users, antennas, np.ascontiguousarray(channel)))
        return groups

    def grams(self) -> Complexes:
        return np.stack([channel @ adjoint(channel) for _, _, channel in self.groups], axis=1)

    def combiners(self, power: Floats) -> Complexes:
        """Return (noise + H' diag(power) H)^-1 H', whose columns are the MMSE combiners."""
        net = self.net
        found = np.zeros((len(power), net.antennas, net.users), complex)
        for users, antennas, channel in self.groups:
            matched = adjoint(channel)
            # The smaller of the two systems has full rank, and so loses no digits.
            if len(antennas) < net.users:
                system = (matched * power[:, None]) @ channel + np.eye(len(antennas))
                columns = _solved(system, matched[..., users])
            else:
                columns = adjoint(_solved((channel @ matched) * power[:, None] + np.eye(net.users), channel))[
                    ..., users
                ]
            found[:, antennas[:, None], users] = columns
        found *= net.serves.swapaxes(-1, -2)
        if self.price is not None:
            found /= np.sqrt(self.price)[..., None]
        return found

    def allocation(self, power: Floats) -> tuple[Floats, Complexes]:
        """Return the network's own powers and beams, which give the SINRs that `power` gives here."""
        beams = split_precoder(self.net, self.combiners(power))[1]
        if not isinstance(self.net, Downlink):
            return power, beams
        gain, noise = self._gains(beams)
        return _for_same_sinrs(gain.swapaxes(-1, -2), noise, power, np.ones(power.shape)), beams

    def power_for(self, power: Floats, beams: Complexes) -> Floats:
        """Return the powers with which these beams reach here what they reach in the network."""
        if not isinstance(self.net, Downlink):
            return power
        gain, noise = self._gains(beams)
        return _for_same_sinrs(gain, np.ones(power.shape), power, noise)

    def _gains(self, beams: Complexes) -> tuple[Floats, Floats]:
        """Return the downlink's gains over noise, and the noise behind each of the uplink's combiners."""
        gain = squared(np.ascontiguousarray(self.net.channel) @ beams) / self.net.noise[..., None]
        return gain, (squared(beams) * (1.0 if self.price is None else self.price[..., None])).sum(axis=-2)


def _solved(system: np.ndarray, right: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(system, right)
    except np.linalg.LinAlgError:
        # Where the noise is lost in rounding, equal channels make it singular.
        if len(system) > 1:
            return np.concatenate([_solved(a[None], b[None]) for a, b in zip(system, right, strict=True)])
        return np.asarray(np.linalg.pinv(system) @ right)


def _for_same_sinrs(gain: Floats, noise: Floats, power: Floats, other_noise: Floats) -> Floats:
    """Return the powers that give the same SINRs with all links reversed."""
    eye = np.eye(power.shape[-1])
    cross = gain * (1 - eye)
    # Per unit of its SINR and of its direct gain, each user sends what disturbs it.
    factor = power / (noise + (cross * power[:, None]).sum(axis=-1))
    system = eye - factor[..., None] * cross.swapaxes(-1, -2)
    found = _solved(system, (factor * other_noise)[..., None])[..., 0].clip(min=0.0)
    # One step of the fixed point restores the digits of the smallest powers.
    return factor * (other_noise + (cross * found[..., None]).sum(axis=-2))


def scaled_to_fit(net: AntennaNetwork, power: Floats, beams: Complexes) -> tuple[Floats, Network]:
    """Return the powers, all scaled down as far as a budget needs, and the network of the beams."""
    fixed = with_unit_beams(net, beams)
    if isinstance(net, Downlink):
        used = (fixed.budget_weights * power[:, None]).sum(axis=-1)
        fits = np.divide(fixed.budget_limits, used, out=np.ones(used.shape), where=used > fixed.budget_limits)
        power = power * fits.min(axis=-1, keepdims=True)
    return power, fixed
