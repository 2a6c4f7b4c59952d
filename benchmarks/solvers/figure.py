"""Time over K."""

from pathlib import Path

from matplotlib.figure import Figure

from .measure import Measurement

_LOOKS = {"fast": ("#0072B2", "o"), "paper": ("#D55E00", "s"), "SCIP": ("#009E73", "D")}


def draw(curves: dict[str, dict[int, Measurement]], path: Path) -> None:
    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    axes = figure.subplots()
    for solver, curve in curves.items():
        colour, marker = _LOOKS[solver]
        times = {users: own.seconds.mean() for users, own in curve.items()}
        axes.semilogy(list(times), list(times.values()), color=colour, marker=marker, label=solver)
        for users in (users for users, own in curve.items() if own.capped.any()):
            axes.plot(users, times[users], color=colour, marker=marker, markerfacecolor="white")
    axes.plot([], [], "o", color="grey", markerfacecolor="white", label="some capped")
    axes.set(xlabel="Users K", ylabel="Mean time for one instance [s]", xticks=list(curves["fast"]))
    axes.grid(alpha=0.3)
    figure.legend(frameon=False, loc="outside upper center", ncols=4)
    figure.savefig(path, dpi=130)
