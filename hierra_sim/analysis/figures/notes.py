"""The notes below a figure: what it leaves out, and what in it is not certified."""

import numpy as np

from ..presentation import Study, plural, without_result
from ..reading import labels_of


def mean_notes(studies: list[Study]) -> list[str]:
    notes = []
    for study in studies:
        summary = study.summary
        least, most = int(summary["left_out"].min()), int(summary["left_out"].max())
        if most:
            count = f"{most:,}" if least == most else f"{least:,} to {most:,}"
            total = plural(summary.attrs["realizations"], "realization")
            each, causes = ", depending on P" * (least < most), ", ".join(without_result(summary))
            notes.append(about(study, f"Left out{each}: {count} of {total} ({causes})."))
        absent = (np.isnan(summary["throughput"]) & (summary["used"][:, None] > 0)).sum(axis=0)
        for label, count in zip(labels_of(summary), absent, strict=True):
            if count:
                notes.append(about(study, f"{label} has no result at {plural(int(count), 'budget')}."))
        capped = zip(labels_of(summary), summary["capped"].sum(axis=0), strict=True)
        if counts := ", ".join(f"{label} in {count:,}" for label, count in capped if count):
            solves = summary.attrs["realizations"] * len(summary["P"])
            text = f"Stopped at a limit, and shown as found: {counts} of {plural(solves, 'solve')}."
            notes.append(about(study, text))
    return notes


def gap_notes(studies: list[Study], objective: str) -> list[str]:
    notes = []
    for study in studies:
        gaps = study.summary.sel(objective=objective)
        for label in map(str, gaps["heuristic"]):
            row = gaps.sel(heuristic=label)
            failed = int(row["gap_failed"].sum())
            unknown = gaps.attrs["realizations"] * len(gaps["P"]) - int(row["gap_instances"].sum()) - failed
            for count, cause in ((failed, "with no answer"), (unknown, "left out (pending, or no optimum)")):
                if count:
                    notes.append(about(study, f"{label}: {plural(count, 'instance')} {cause}."))
        if gaps["gap_capped"].any():
            text = "Not every optimum is certified: markers show the gap to the best value found."
            notes.append(about(study, text))
    return notes


def about(study: Study, text: str) -> str:
    return f"{study.name}: {text}" if study.name else text
