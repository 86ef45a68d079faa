"""The paper's four tables, beside its published figures, and its box plots of fitness.

Stop it at any time: the same command goes on where it was. Delete the output folder to start afresh.
"""

import argparse
from pathlib import Path

import pandas as pd
from support.cases import PAPER
from support.common import extra, markdown, pooled_rates, positive

from jaxvbnet.simulation import sweep

METHODS = {
    "search": {},
    "backward": {"method": "backward", "lags": 20},
    **{f"keb-{kernel}": {"method": "keb", "kernel": kernel} for kernel in ("dc", "ss", "tc")},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=positive, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--out", type=Path, default=Path("results"), help="a folder (default: results)")
    arguments = parser.parse_args()
    extra("matplotlib")
    arguments.out.mkdir(parents=True, exist_ok=True)

    methods = {name: METHODS[name] for name in arguments.methods}
    results = sweep(PAPER, methods, arguments.trials, seed=arguments.seed, checkpoint=arguments.out / "tables.jsonl")
    text = "\n\n".join(f"### {name}\n\n{table(rows)}" for name, rows in results.groupby("setting", sort=False))
    (arguments.out / "tables.md").write_text(text + "\n", encoding="utf-8")
    plot_fitness(results, arguments.out / "fitness.png")
    print(text)


def table(results: pd.DataFrame) -> str:
    figures = pd.read_csv(Path(__file__).parent / "support/published.csv").to_numpy()
    published = {tuple(cell): f"{prec:.1f} / {tpr:.1f}" for *cell, prec, tpr in figures}
    rows = []
    for cell, trials in results.groupby(["setting", "samples", "method"], sort=False):
        rates = ["{:.1f} ({:.1f}–{:.1f})".format(*rate) for rate in pooled_rates(trials)]
        rows.append([*cell[1:], *rates, published.get(cell, ""), f"{trials.fitness.median():.1f}"])
    return markdown(["N", "Method", "PREC", "TPR", "Published", "Fitness"], rows)


def plot_fitness(results: pd.DataFrame, path: Path) -> None:
    figure = extra("matplotlib.figure").Figure(figsize=(11, 7), layout="constrained")
    methods = list(results.method.unique())
    for axes, (name, rows) in zip(figure.subplots(2, 2).flat, results.groupby("setting", sort=False), strict=True):
        lengths, width = rows.samples.unique(), 0.8 / len(methods)
        for number, method in enumerate(methods):
            axes.boxplot(
                [rows.fitness[(rows.method == method) & (rows.samples == samples)].dropna() for samples in lengths],
                positions=[place + (number + 0.5) * width - 0.4 for place in range(len(lengths))],
                widths=0.8 * width,
                patch_artist=True,
                boxprops={"facecolor": f"C{number}"},
                medianprops={"color": "black"},
                flierprops={"markersize": 2},
                label=method,
            )
        axes.set_xticks(range(len(lengths)), lengths)
        axes.set(title=name, xlabel="samples", ylabel="fitness, %")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=len(methods), frameon=False)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main()
