"""What the names in a file say: of dimensions, columns, rows and variables."""

import re
from collections.abc import Sequence

from ..errors import InputError

AXES = ("realization", "receiver", "transmitter")
LINK_ENDS = AXES[1:]
CARRIER_AXES = ("realization", "carrier", *LINK_ENDS)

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
_FILLERS |= {"node", "ue", "bs", "ap", "device", "cell"}
_CARRIER = re.compile(r"(sub)?(carrier|band)s?|freq(s|uency|uencies)?|tones?|subchannels?|sc|p?rbs?")
_OF_CARRIER = {"sub", "ofdm", "fft", "bin", "center", "centre", "hz", "khz", "mhz", "ghz"}
_GAIN = {"gain", "gains", "g", "h"}
_OF_GAIN = {"channel", "path", "link", "power", "linear", "lin", "db"}
_ROWS_OR_COLUMNS = re.compile(r"\b(row|col)(?:umn)?s?\W+(?:are |is )?(?:the )?([a-z]+)", re.IGNORECASE)


def words(name: str) -> list[str]:
    """The parts of snake_case, camelCase or prose, in lower case."""
    name = re.sub("dB[mW]?", lambda unit: f" {unit[0].lower()} ", name)
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def roles(name: str) -> list[str]:
    """The axes that a name is made of: two for rx/tx, and none for rx_power."""
    parts = [word for word in words(name) if word not in _FILLERS]
    return [_ROLES[word] for word in parts] if all(word in _ROLES for word in parts) else []


def role(name: str) -> str | None:
    """The one axis that a name such as tx_index or Receiver 3 speaks of."""
    found = set(roles(name))
    return found.pop() if len(found) == 1 else _SHORT.get(name.lower())


def is_carrier(name: str) -> bool:
    """True of tone, subcarrier_index, sc3 and Frequency (GHz), but not of carrier_power."""
    said = words(re.sub(r"(?i)resource[\s_-]?block", "rb", name).replace("kHz", "khz"))
    parts = [word for word in said if word not in _FILLERS and word not in _OF_CARRIER]
    return bool(parts) and all(map(_CARRIER.fullmatch, parts))


def common_role(names: Sequence[str]) -> str | None:
    """Of names that differ only in their numbers."""
    return role(names[0]) if len({tuple(words(name)) for name in names}) == 1 else None


def axes_in_titles(titles: Sequence[str]) -> tuple[str | None, str | None]:
    """What a table's rows and columns are, from a line such as "rows: tx, columns: rx"."""
    said = {side.lower(): role(word) for side, word in _ROWS_OR_COLUMNS.findall("\n".join(titles))}
    # pandas puts the columns' name before their numbers, and the rows' name in a line of its own.
    if len(titles) > 1 and re.search(r"\d", titles[-2]) and not re.search(r"\d", titles[-1]):
        rows, columns = role(titles[-1]), role(titles[-2])
        if {rows, columns} == set(LINK_ENDS):
            return rows, columns
    rows, columns = (said[side] if said.get(side) in LINK_ENDS else None for side in ("row", "col"))
    return rows, columns


def is_gain(name: str) -> bool:
    """True of gain, H and channel_gain_db, but not of antenna_gain."""
    said = set(words(name)) - _OF_GAIN
    return bool(said) and said <= _GAIN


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
