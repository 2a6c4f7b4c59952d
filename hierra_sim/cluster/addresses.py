"""The address and the port on which a scheduler listens for workers on other nodes."""

import random
import re
import socket
from collections.abc import Sequence
from contextlib import suppress
from ipaddress import ip_address

from ..errors import ClusterError, InputError

# A name that does not resolve may take seconds to say so.
_MOST_LOOKUPS = 4


def interfaces() -> dict[str, str]:
    """Return the first IPv4 address of each of this machine's interfaces."""
    import psutil

    return {
        name: found[0]
        for name, addresses in psutil.net_if_addrs().items()
        if (found := [each.address for each in addresses if each.family == socket.AF_INET])
    }


def address_facing_nodes(nodes: Sequence[str]) -> str:
    """Return our end of the route to these nodes.

    The host's name is only the last resort: it often stands for loopback, or for an outward interface.
    """
    ours = []
    for node in nodes[:_MOST_LOOKUPS]:
        ours.append(address := _address_facing(node))
        if _is_external(address):
            return str(address)
    if ours and all(ours):
        # We are the only node.
        return str(ours[0])
    candidates = [_address_facing(socket.gethostname()), *interfaces().values()]
    return str(next(filter(_is_external, candidates), "127.0.0.1"))


def _is_external(address: str | None) -> bool:
    return address is not None and not ip_address(address).is_loopback


def _address_facing(host: str) -> str | None:
    # Connecting a datagram socket only looks up the route, and sends nothing.
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((host, 9))
        return probe.getsockname()[0]
    return None


def parse_ports(ports: str | None) -> list[int]:
    """Return the ports to try, shuffled so that processes seldom try the same. 0 lets the system choose."""
    if ports is None:
        return [0]
    match = re.fullmatch(r"([0-9]{1,5})-([0-9]{1,5})", str(ports))
    if not match or not 1024 <= int(match[1]) <= int(match[2]) <= 65535:
        raise InputError(
            f"cluster.ports must be a range within 1024-65535, such as 50000-50200, got {ports!r}"
        )
    numbers = list(range(int(match[1]), int(match[2]) + 1))
    random.SystemRandom().shuffle(numbers)
    return numbers


def free_port(host: str, ports: str | None) -> int:
    for port in parse_ports(ports):
        with suppress(OSError), socket.create_server((host, port)):
            return port
    raise ClusterError(f"no port of cluster.ports={ports} is free at {host}; give a wider range")


def network_advice(host: str) -> str:
    """Return what to do if workers and the scheduler, which listens at `host`, cannot reach each other."""
    others = [f"{name} ({ip})" for name, ip in interfaces().items() if ip != host and _is_external(ip)]
    advice = (
        "If a firewall is in the way, set cluster.ports to a range that it leaves open in both directions, "
        "or keep off the login node: submit a job with cluster=allocation, as jobs/paper.sbatch does."
    )
    if others:
        advice += (
            f" If {host} is on the wrong network, set cluster.scheduler_interface to another of "
            f"{socket.gethostname()}'s: {', '.join(others)}."
        )
    return advice
