"""Check the `network.*` keys, and give each the one form that it has in a definition."""

from dataclasses import asdict
from typing import Any

from ...channels import ChannelSource
from ...checks import checked_array
from ...errors import InputError
from ...network import PER_USER
from .keys import KEYS
from .schema import NetworkConfig
from .values import as_floats

MOST_SINR_DB = 200
# The keys that a scenario may give in their place, with their defaults.
_REPLACED = {"min_rate": 0, "weights": 1, "mu": 4, "max_sinr_db": None, "p_circuit": None}


def network_definition(network: NetworkConfig, channels: ChannelSource) -> dict[str, Any]:
    """Return all that `network_at` needs. A key that is not set is left out, as it is in released stores."""
    keys, users = asdict(network), channels.users
    groups, error_db = keys.pop("groups"), keys.pop("estimate_error_db")
    direction = keys.pop("direction")
    for name, default in _REPLACED.items():
        if name.removesuffix("_db") in channels.optional and keys[name] != default:
            raise InputError(f"network.{name} is set, but the scenario gives that for each realization")
    groups = _groups(groups, users) if groups is not None else channels.groups
    definition: dict[str, Any] = {
        f"network.{name}": _per_user(name, v, users) for name, v in keys.items() if v is not None
    }
    # Groups of one user are the budgets that users have anyway.
    if groups and (len(set(groups)) > 1 if channels.antennas else len(set(groups)) < users):
        definition["network.groups"] = list(groups)
    if error_db is not None:
        definition["network.estimate_error_db"] = error_db + 0.0
    if channels.carriers:
        definition["scenario.carriers"] = channels.carriers
    if channels.antennas:
        definition["network.direction"] = channels.direction if direction is None else direction
        _check_antennas(definition, channels)
    elif direction is not None:
        raise InputError("network.direction is for channels with antennas, such as those of scenario=miso")
    return definition


def _check_antennas(definition: dict[str, Any], channels: ChannelSource) -> None:
    direction, stations = definition["network.direction"], len({*definition.get("network.groups", [0])})
    if direction not in ("downlink", "uplink"):
        raise InputError(f"network.direction must be downlink or uplink, got {direction!r:.40}")
    for key in ("network.self_interference", "network.p_circuit"):
        if definition.get(key):
            raise InputError(f"{key} does not go with channels that have antennas")
    if (channels.antennas or 0) % stations:
        raise InputError(
            f"network.groups has {stations} stations, which cannot share {channels.antennas} antennas evenly"
        )
    if direction == "downlink" and "p_max" in channels.optional:
        raise InputError(
            "the scenario gives each user a p_max, but in a downlink the stations have the budgets"
        )


def _per_user(name: str, given: Any, users: int) -> float | list[float]:
    key = f"network.{name}"
    values = as_floats(KEYS[key], given)
    if name != "max_sinr_db":
        checked_array(key, values if len(values) > 1 else values[0], positive=name not in PER_USER)
    elif abs(extreme := max(values, key=abs)) > MOST_SINR_DB:
        raise InputError(
            f"{key} must lie between -{MOST_SINR_DB} and {MOST_SINR_DB} dB, got {extreme:g}; "
            "for no limit, write null"
        )
    if len(values) not in (1, users):
        raise InputError(f"{key} must be one number, or one for each of the {users} users; got {len(values)}")
    return values[0] if len(set(values)) == 1 else values


def _groups(given: Any, users: int) -> list[int]:
    """Counted from 0."""
    key = "network.groups"
    values = as_floats(KEYS[key], given)
    if len(values) != users:
        example = ",".join(str(2 * user // users) for user in range(users)) if users <= 12 else "0,0,1,1,..."
        raise InputError(
            f"{key} must give the group of each of the {users} users, as in [{example}]; "
            f"got {len(values)} number{'s' * (len(values) > 1)}"
        )
    if wrong := [value for value in values if value < 0 or not value.is_integer()]:
        raise InputError(f"{key} must hold whole numbers that count from 0 or from 1, got {wrong[0]:g}")
    first = min(int(min(values)), 1)
    for expected, group in enumerate(sorted(set(values)), first):
        if group != expected:
            raise InputError(
                f"{key} leaves group {expected} empty; number the groups from 0 or from 1, without gaps"
            )
    return [int(value) - first for value in values]
