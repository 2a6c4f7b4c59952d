"""What the name of a dimension, a column or a row says about the axis that it stands for."""

import re
from collections.abc import Sequence

from .errors import InputError

AXES = ("realization", "receiver", "transmitter")
LINK_ENDS = AXES[1:]
CARRIER_AXES = ("realization", "carrier", *LINK_ENDS)
REAL_IMAG = "real_imag"

_WORDS = {
    "realization": "realization realisation draw drop sample trial snapshot instance run batch time slot",
    "receiver": "receiver rx recv destination dst victim",
    "transmitter": "transmitter tx sender source src interferer",
}
_ROLES = {
    word + plural: role for role, words in _WORDS.items() for word in words.split() for plural in ("", "s")
}
# These say something only as the whole of a name.
_SHORT = {"n": "realization", "seed": "realization", "to": "receiver", "from": "transmitter"}
_COUNTERS = {"id", "idx", "index", "no", "nr", "num", "number", "n", "dim"}
# Users and stations swap roles between uplink and downlink, so by themselves they name no end of a link.
_USERS = {"user", "users", "ue", "ues", "link", "links", "device", "devices"}
_STATIONS = {"station", "stations", "base", "bs", "ap", "aps", "cell", "cells"}
_FILLERS = _COUNTERS | _USERS | _STATIONS | {"node"}
_CARRIER = re.compile(r"(sub)?(carrier|band)s?|freq(s|uency|uencies)?|tones?|subchannels?|sc|p?rbs?")
_OF_CARRIER = {"sub", "ofdm", "fft", "bin", "center", "centre", "hz", "khz", "mhz", "ghz"}


def words(name: str) -> list[str]:
    """Return the parts of snake_case, camelCase or prose, in lower case."""
    name = re.sub("dB[mW]?", lambda unit: f" {unit[0].lower()} ", name)
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def roles(name: str) -> list[str]:
    """Return the axes that a name is made of: two for rx/tx, and none for rx_power."""
    parts = [word for word in words(name) if word not in _FILLERS]
    return [_ROLES[word] for word in parts] if all(word in _ROLES for word in parts) else []


def role(name: str, downlink: bool = False) -> str | None:
    """Return the one axis that a name such as tx_index, Receiver 3 or Frequency (GHz) speaks of."""
    if not re.search(r"[^\W\deE]", name):
        return None
    if downlink and _consists_of(name, _USERS | _STATIONS):
        return "receiver" if _USERS & {*words(name)} else "transmitter"
    if "".join(words(name)) in ("realimag", "reim", "ri", "iq", "complex"):
        return REAL_IMAG
    said = words(re.sub(r"(?i)resource[\s_-]?block", "rb", name).replace("kHz", "khz"))
    parts = [word for word in said if word not in _FILLERS | _OF_CARRIER]
    if parts and all(map(_CARRIER.fullmatch, parts)):
        return "carrier"
    found = set(roles(name))
    return found.pop() if len(found) == 1 else _SHORT.get(name.lower())


def counts_users(name: str) -> bool:
    return role(name) in LINK_ENDS or _consists_of(name, _USERS)


def user_of(label: str) -> float | str:
    """Return the user that a label stands for: 2 for each of rx2, tx_2 and 2.0."""
    try:
        return float(label)
    except ValueError:
        digits = re.findall(r"\d+", label)
        return float(digits[0]) if len(digits) == 1 else label


def check_same_order(one: Sequence[str], other: Sequence[str], subject: str = "it") -> None:
    """Direct links lie on the diagonal only if both axes list the users in one order."""
    first, second = [user_of(label) for label in one], [user_of(label) for label in other]
    if first != second and len(first) == len(second) and set(first) == set(second):
        raise InputError(
            f"{subject} lists the users as {', '.join(one[:6])} on one axis and as {', '.join(other[:6])} on "
            "the other. Sort both in the same order"
        )


def _consists_of(name: str, vocabulary: set[str]) -> bool:
    said = set(words(name)) - _COUNTERS
    return bool(said) and said <= vocabulary
