"""The table of means as a LaTeX tabular that needs no package."""

import math
import re
import unicodedata

import numpy as np

from .keys import short_name
from .presentation import display_names, gaps_in, has_outage, mean_notes, objectives_with_gaps
from .reading import labels_of
from .tables import cells, column_word, columns_of, percent
from .view import Report

_ESCAPED = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "−": "$-$",
}
# LaTeX has no command for the Greek capitals that look like Latin ones, nor for omicron.
_LOOKALIKES = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)) | {"ς": r"$\varsigma$"}


def escaped(text: str) -> str:
    """Return LaTeX that prints this text. Scripts other than Latin and Greek need XeLaTeX or LuaLaTeX."""

    def printed(character: str) -> str:
        letter = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)", unicodedata.name(character, ""))
        if character in _ESCAPED | _LOOKALIKES or not letter:
            return (_ESCAPED | _LOOKALIKES).get(character, character if character.isprintable() else " ")
        name = letter[2].lower().replace("lamda", "lambda")
        return f"$\\{name if letter[1] == 'SMALL' else name.capitalize()}$"

    # Two hyphens would become a dash.
    return re.sub(r"-(?=-)", "-{}", "".join(map(printed, unicodedata.normalize("NFC", text))))


def latex_table(report: Report) -> str:
    """Return a row for each series, point and strategy, and below them the notes that the numbers need."""
    names, headings, blocks = display_names(report.strategies, report.names), dict[str, tuple[str, str]](), []
    for study in report.series:
        summary, columns = study.summary, dict[str, list[list[str]]]()
        for name in columns_of(summary):
            word = "relative power" if name == "relative_power" else column_word(summary, name)
            headings[name] = word[0].upper() + word[1:], report.units[name].name
            columns[name] = cells(summary, name, report.units[name])
        if has_outage(summary):
            headings["outage"], columns["outage"] = (
                ("Outage", "%"),
                np.vectorize(percent, [object])(summary["outage"]).tolist(),
            )
        if "throughput" in objectives_with_gaps(summary):
            gaps = gaps_in(summary, "throughput")
            gaps = gaps[["gap_mean", "gap_mean_upper", "gap_capped"]].reindex(heuristic=labels_of(summary))
            headings["gap"], columns["gap"] = (
                ("Gap", "%"),
                np.vectorize(_gap, [object])(*gaps.values()).tolist(),
            )
        for at in report.points(study):
            value, rows = report.value(summary["x"].values[at]), []
            for n, label in enumerate(labels_of(summary)):
                front = [study.name * (n == 0)] * (len(report.series) > 1) + [value * (n == 0), names[label]]
                rows.append((front, {name: column[at][n] for name, column in columns.items()}))
            blocks.append(rows)
    key = ("P", "dBm") if report.x == "P" else (short_name(report.x).replace("_", " ").capitalize(), "")
    head = [("", "")] * (len(report.series) > 1) + [key, ("Strategy", ""), *headings.values()]
    lines = [rf"\begin{{tabular}}{{{'l' * (len(head) - len(headings))}{'r' * len(headings)}}}", r"\hline"]
    lines += [
        _row([word for word, _ in head]),
        _row([f"({unit})" * bool(unit) for _, unit in head]),
        r"\hline",
    ]
    for rows in blocks:
        lines += [_row([*front, *(own.get(name, "-") for name in headings)]) for front, own in rows] + [
            r"\hline"
        ]
    references = {
        names.get(s.summary.attrs["reference"], "the highest throughput")
        for s in report.series
        if s.summary.attrs["reference"]
    }
    notes = [
        "Means ± 95 % confidence.",
        *(f"Power is relative to that of {name}." for name in sorted(references)),
    ]
    note = escaped(" ".join([*notes, *mean_notes(report.series, names)]))
    lines.append(rf"\multicolumn{{{len(head)}}}{{p{{0.9\linewidth}}}}{{\footnotesize {note}}}")
    return "\n".join([*lines, r"\end{tabular}", ""])


def _gap(lower: float, upper: float, capped: float) -> str:
    return f"{percent(lower)} to {percent(upper)}" if not math.isnan(capped) and capped else percent(lower)


def _row(texts: list[str]) -> str:
    # A minus sign, and not a hyphen.
    return (
        " & ".join(re.sub(r"^-(?=\d)", "$-$", "--" if text == "-" else escaped(text)) for text in texts)
        + r" \\"
    )
