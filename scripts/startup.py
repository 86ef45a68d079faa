"""Wall time and peak memory of whole processes: `jaxvbnet infer` with an empty compilation cache and a full one.

The peer is a process that only imports JAX and pandas. Linux only.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from support.common import positive

from jaxvbnet.simulation import random_network


def measure(arguments: list[str], cache: Path) -> tuple[float, float]:
    """Seconds and megabytes."""
    environment = os.environ | {"XDG_CACHE_HOME": str(cache)}
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {arguments}")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=positive, default=5)
    parser.add_argument("--method", default="search")
    arguments = parser.parse_args()

    runs: dict[str, list[tuple[float, float]]] = {"import jax, pandas": [], "first run": [], "second run": []}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "recording.csv")
        pd.DataFrame(random_network().simulate(500)[0]).add_prefix("x").to_csv(path, index=False)
        infer = ["-m", "jaxvbnet", "infer", str(path), "--quiet", "--method", arguments.method]
        for repeat in range(arguments.repeats):
            for results, command in zip(runs.values(), [["-c", "import jax, pandas"], infer, infer], strict=True):
                results.append(measure(command, Path(folder, f"cache{repeat}")))

    floor = statistics.median(seconds for seconds, _ in runs["import jax, pandas"])
    print(f"{'':20}{'median s':>9}{'range':>12}{'over imports':>14}{'peak MB':>9}")
    for name, results in runs.items():
        seconds, megabytes = zip(*results, strict=True)
        middle, spread = statistics.median(seconds), f"{min(seconds):.1f}-{max(seconds):.1f}"
        print(f"{name:20}{middle:9.1f}{spread:>12}{middle / floor:14.1f}{max(megabytes):9.0f}")


if __name__ == "__main__":
    main()
