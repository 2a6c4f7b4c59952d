"""What the names in a file say: of dimensions, columns, rows and variables."""

import re
from collections.abc import Iterable, Sequence

from ..errors import InputError

AXES = ("realization", "receiver", "transmitter")
LINK_ENDS = AXES[1:]

# "bs" and "ue" are absent on purpose: they swap roles between uplink and downlink.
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
_FILLERS = {"id", "idx", "index", "no", "nr", "num", "number", "n", "user", "link", "dim"}
_SUBJECTS = {"gain", "gains", "channel", "channels", "loss", "pathloss", "values", "unit", "units", "g", "h"}
_SUBJECTS |= {"matrix", "value", "tx", "rx"}
# "10 dB" and "shadowing_db = 8" state a parameter, and not the unit of the table.
_PARAMETER = re.compile(r"(?<![a-z\d])\d+\s*db|db[m\W]*\s*[-+]?\d", re.IGNORECASE)


def words(name: str) -> list[str]:
    """The parts of snake_case, camelCase or prose, in lower case."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub("dB", " db", name)).lower())


def roles(name: str) -> list[str]:
    """The axes that a name is made of: two for rx/tx, and none for rx_power."""
    parts = [word for word in words(name) if word not in _FILLERS]
    return [_ROLES[word] for word in parts] if all(word in _ROLES for word in parts) else []


def role(name: str) -> str | None:
    """The one axis that a name such as tx_index or Receiver 3 speaks of."""
    found = set(roles(name))
    return found.pop() if len(found) == 1 else _SHORT.get(name.lower())


def common_role(names: Iterable[str]) -> str | None:
    found = {role(name) for name in names}
    return found.pop() if len(found) == 1 else None


def stated_quantity(texts: Iterable[str]) -> tuple[str, str] | None:
    """The `scenario.quantity` other than power that one of `texts` speaks of, and that text."""
    for text in texts:
        said = set(words(_PARAMETER.sub(" ", text)))
        if said & {"linear", "not", "squared"} or re.search(r"\^2|\*\*2|²", text):
            continue
        # A sentence must speak of the table, and not of a setting such as "P in dBm".
        if " " in text.strip("#% ") and not said & _SUBJECTS and said - {"in", "db"}:
            continue
        if said & {"db", "dbm", "dbw", "decibel", "decibels"}:
            return "db", text
        if said & {"amplitude", "amplitudes", "magnitude", "magnitudes"}:
            return "amplitude", text
    return None


def user_of(label: str) -> float | str:
    """The user that a label stands for: 2 for each of rx2, tx_2 and 2.0."""
    try:
        return float(label)
    except ValueError:
        digits = re.findall(r"\d+", label)
        return float(digits[0]) if len(digits) == 1 else label


def check_same_order(one: Sequence[str], other: Sequence[str]) -> None:
    """Direct links lie on the diagonal only if both axes list the users in one order."""
    first, second = [user_of(label) for label in one], [user_of(label) for label in other]
    if first != second and len(first) == len(second) and set(first) == set(second):
        raise InputError(
            f"it lists the users as {', '.join(one[:6])} on one axis and as {', '.join(other[:6])} on the "
            "other. Sort both in the same order"
        )
