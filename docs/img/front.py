"""Draw front.png from the example in methods.md."""

import re
from pathlib import Path

from matplotlib.figure import Figure

HERE = Path(__file__).resolve().parent

names: dict = {}
for block in re.findall(r"```python\n(.*?)```", (HERE.parent / "methods.md").read_text("utf-8"), re.DOTALL):
    exec(block, names)
pair, front, sums = names["pair"], names["front"], names["sums"]

figure = Figure(figsize=(5.5, 3.4), layout="constrained")
axes = figure.subplots()
reached, spent = pair.throughput(sums.power), sums.power.sum(axis=-1)
axes.plot(reached, spent, "o", color="#F3C77B", markersize=8, label="weighted sums")
axes.plot(
    pair.throughput(front.power), front.value, ".", color="#0072B2", markersize=3, label="htee, ω from 0 to 1"
)
jump = (spent[:-1] - spent[1:]).argmax()
axes.plot(
    reached[jump : jump + 2], spent[jump : jump + 2], "--", color="grey", linewidth=1, label="convex hull"
)
axes.set(xlabel="Throughput [bit/s/Hz]", ylabel="Total power [W]")
axes.grid(alpha=0.3)
axes.legend(frameon=False)
figure.savefig(HERE / "front.png", dpi=130)
