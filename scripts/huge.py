"""100,000 nodes: killed once, resumed from the checkpoint, then saved, loaded and listed. Linux only.

Each step is a process of its own. The run is killed, without warning, once its checkpoint holds a given share of the
nodes' records. The files take about 25 kB a node.
"""

import argparse
import json
import os
import signal
import sqlite3
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
from support.common import markdown, markdown_row, positive
from support.usage import Usage, watched

_ROUNDS = 2  # each adds a record for every node


def simulate(folder: Path, nodes: int, samples: int, seed: int, **_: object) -> dict:
    """As `sparse_recording`, without its matrix of the true links."""
    from jaxvbnet._simulation.sparse import sparse_process

    process = sparse_process(nodes, rng := np.random.default_rng(seed))
    np.save(folder / "y.npy", process.simulate(samples, rng))
    np.save(folder / "links.npy", process.links)
    return {}


def infer(folder: Path, nodes: int, samples: int, processes: int, **_: object) -> dict:
    import jaxvbnet
    from jaxvbnet._selection.memory import Estimate

    warnings.filterwarnings("ignore", ".*is it transposed")
    network = jaxvbnet.infer(np.load(folder / "y.npy"), checkpoint=folder / "run.db", processes=processes)
    start = time.perf_counter()
    network.save(folder / "network.npz")
    estimate = Estimate(samples, nodes, nodes, max(np.ravel(network.lags)), 1, screened=True).peak(processes)
    return {"saving": time.perf_counter() - start, "estimate": estimate / 1e9}


def listed(folder: Path, **_: object) -> dict:
    import jaxvbnet

    table, links = jaxvbnet.load(folder / "network.npz").links(), np.load(folder / "links.npy")
    true = {(f"y{source}", f"y{target}") for source, target in zip(links["source"], links["target"], strict=True)}
    hits = len(true.intersection(zip(table.source, table.target, strict=True)))
    return {"links": len(table), "precision": 100 * hits / max(len(table), 1), "tpr": 100 * hits / len(true)}


STEPS: dict[str, Callable[..., dict]] = {step.__name__: step for step in (simulate, infer, listed)}


def records(checkpoint: Path) -> int:
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"{checkpoint.as_uri()}?mode=ro", uri=True)) as file:
        return file.execute("SELECT max(rowid) FROM records").fetchone()[0] or 0
    return 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=positive, default=100_000)
    parser.add_argument("--samples", type=positive, default=200)
    parser.add_argument("--processes", type=positive, default=2)
    parser.add_argument("--kill-at", type=float, default=0.6, help="the share of the records, between 0 and 1")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", type=Path, help="in which the temporary files are made")
    parser.add_argument("--step", choices=STEPS, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.step:
        print(json.dumps(STEPS[arguments.step](**vars(arguments))))
        return
    if arguments.nodes < 3 or not 0 < arguments.kill_at < 1:
        parser.error("--nodes must be at least 3, and --kill-at between 0 and 1")

    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        folder, used = Path(name).resolve(), []

        def run(label: str, step: str, until: Callable[[], bool] = bool) -> Usage:
            usage = watched([sys.executable, *sys.argv, "--folder", str(folder), "--step", step], until)
            print(
                markdown_row([label, f"{usage.seconds:.0f}", f"{usage.cpu:.0f}", f"{usage.gigabytes:.2f}"]), flush=True
            )
            used.append(usage)
            return usage

        print(markdown(["Step", "Seconds", "CPU seconds", "Peak GB"], []))
        run("simulate", "simulate")
        enough = arguments.kill_at * _ROUNDS * arguments.nodes
        if run("infer until killed", "infer", lambda: records(folder / "run.db") >= enough).status != -signal.SIGKILL:
            sys.exit("the run ended before it could be killed; use more nodes, or a lower --kill-at")
        kept = records(folder / "run.db")
        found = run("resume and save", "infer").answer | run("load and list", "listed").answer
        seconds, cpu, gigabytes = zip(*((step.seconds, step.cpu, step.gigabytes) for step in used[1:]), strict=True)
        print(markdown_row(["all but simulate", f"{sum(seconds):.0f}", f"{sum(cpu):.0f}", f"{max(gigabytes):.2f}"]))
        sizes = [os.path.getsize(folder / file) / 1e9 for file in ("run.db", "network.npz")]
    print(f"\n{arguments.nodes:,} nodes, {arguments.samples} samples; killed after {kept:,} records.")
    print(
        "The checkpoint has {:.2f} GB, and the result {:.2f} GB.".format(*sizes),
        "Saving took {saving:.0f} s.".format(**found),
    )
    print("Memory estimate: {estimate:.2f} GB. {links:,} links; PREC {precision:.1f}, TPR {tpr:.1f}.".format(**found))


if __name__ == "__main__":
    main()
