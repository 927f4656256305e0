"""Error against CPU time for the centralized filters of five-node: python guided.py PLOT.png"""

import sys

import style
from matplotlib.figure import Figure
from timing import pin_to_one_core

import netfilter

COUNTS = {"centralized": [50, 200, 1000, 5000], "centralized-guided": [50, 200, 1000]}
NAMES = {"centralized": "bootstrap", "centralized-guided": "guided"}


def measure(counts: dict[str, int]) -> list[tuple[float, float, float]]:
    """For each algorithm: µs for a step of one run, the mean error, and its interval."""
    changes = {f"algorithms.{name}.particles": count for name, count in counts.items()}
    changes["output.diagnostics"] = False
    results = netfilter.run("five-node", only=list(counts), set=changes, engine="local")
    steps = results.dataset.sizes["run"] * results.dataset.sizes["step"]
    return [
        (row.seconds / steps * 1e6, row.mean_error, row.ci95)
        for row in results.summary.itertuples()
    ]


if __name__ == "__main__":
    pin_to_one_core()
    for count in (50, 200, 1000):
        trials = [measure(dict.fromkeys(COUNTS, count)) for _ in range(3)]
        ratios = sorted(guided[0] / bootstrap[0] for bootstrap, guided in trials)
        print(
            f"{count} particles: a guided step costs {ratios[1]:.2f} bootstrap steps (median of 3)"
        )
    with style.house_style():
        figure = Figure(figsize=(7.2, 3.2))
        axes = figure.subplots()
        for series, (name, counts) in enumerate(COUNTS.items()):
            times, errors, intervals = zip(*(measure({name: n})[0] for n in counts), strict=True)
            colour, marker = style.colour(series), style.marker(series)
            axes.errorbar(times, errors, intervals, color=colour, marker=marker, label=NAMES[name])
            for count, place in zip(counts, zip(times, errors, strict=True), strict=True):
                axes.annotate(
                    f"{count:,}",
                    place,
                    (5, 6 - 19 * series),
                    textcoords="offset points",
                    size=8,
                    color=colour,
                )
        axes.set(xscale="log", yscale="log", ylim=(0.007, None), ylabel="mean error")
        axes.set_xlabel("CPU µs for a step of one run; labels are particles")
        style.plain_log_ticks(axes.xaxis)
        style.plain_log_ticks(axes.yaxis)
        axes.legend()
        figure.savefig(sys.argv[1], dpi=130)
