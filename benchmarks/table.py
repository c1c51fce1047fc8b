"""The table that `make bench` prints, and the plot of it.

To draw the plot from the last run:

    python -m benchmarks.table build/bench.json docs/speed.svg
"""

import json
import sys
from pathlib import Path
from statistics import geometric_mean

# Heading, key and format.
COLUMNS = [
    ("chain", "chain", "s"),
    ("states", "states", ","),
    ("Storm's size", "storm_size", ","),
    ("`lump`", "lump_size", ","),
    ("`reduce`", "reduce_size", ","),
    ("Storm, s", "storm", ".4f"),
    ("`lump`, s", "lump", ".4f"),
    ("`reduce`, s", "reduce", ".4f"),
    ("Storm / `lump`", "speedup", ".1f"),
    ("on 1 thread", "speedup_1", ".1f"),
    ("Storm / `reduce`", "reduce_speedup", ".2f"),
    ("`lump`, products", "products", ".0f"),
    ("peak, MB", "megabytes", ".0f"),
]
RATIOS = ("speedup", "speedup_1", "reduce_speedup")
# The public chains of at least 10^5 transitions.
GROUPS = ("large", "small")


def suite_means(rows, groups=GROUPS, mean=geometric_mean):
    counted = [row for row in rows if row.get("group") in groups]
    return {key: mean(row[key] for row in counted) for key in RATIOS if counted}


def summary(rows):
    chains = [row for row in rows if "chain" in row]
    for title, groups in (("all", GROUPS), ("small", ("small",))):
        for name, mean in (("geometric mean", geometric_mean), ("least", min), ("most", max)):
            if means := suite_means(chains, groups, mean):
                chains.append({"chain": f"{name}, {title}"} | means)
    cells = [[heading for heading, _, _ in COLUMNS], ["---"] * len(COLUMNS)]
    cells += [[format(row[k], f) if k in row else "" for _, k, f in COLUMNS] for row in chains]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["| " + " | ".join(map(str.rjust, line, widths)) + " |" for line in cells]
    notes = [row["note"] for row in rows if "note" in row]
    return "\n".join(["", *(lines if chains else []), "", *notes])


def plot(rows, path):
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    rows = sorted((row for row in rows if "storm" in row), key=lambda row: row["speedup"])
    figure = Figure(figsize=(7, 1.2 + 0.2 * len(rows)), layout="constrained")
    axes, names = figure.subplots(), [row["chain"] for row in rows]
    axes.axvline(1, color="black", linewidth=1)
    axes.plot([row["speedup"] for row in rows], names, "o", label="lump")
    axes.plot([row["reduce_speedup"] for row in rows], names, "s", label="reduce")
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel("Storm's time divided by ours: right of the line is faster than Storm")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(path, metadata={"Date": None} if path.endswith(".svg") else None)


if __name__ == "__main__":
    run = json.loads(Path(sys.argv[1]).read_text())
    plot([benchmark["extra_info"] for benchmark in run["benchmarks"]], sys.argv[2])
