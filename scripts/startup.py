"""Wall time and peak memory of whole processes that infer a network, by the library and by the command.

Each starts with an empty cache, runs again on the same table, and then on a table of another size. The peer is a
process that only imports JAX and pandas. Linux only.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import pandas as pd
from support.common import positive

from jaxvbnet.simulation import random_network

LIBRARY = "import sys, pandas, jaxvbnet; jaxvbnet.infer(pandas.read_csv(sys.argv[1]), method=sys.argv[2]).links()"
IMPORTS = "import jax, pandas"
WITHOUT = {  # what goes before LIBRARY, to do without a part of the runtime
    "JAX's cache": (
        "import os; os.environ['JAX_COMPILATION_CACHE_DIR'] = os.environ['JAXVBNET_CACHE']; "
        "os.environ.update(JAXVBNET_CACHE='off', JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS='0'); "
    ),
    "XLA's defaults": "from jaxvbnet._runtime import compiler; compiler._CPU_OPTIONS.clear(); ",
}


def measure(arguments: list[str], cache: Path) -> tuple[float, float]:
    """Seconds and megabytes."""
    environment = {name: value for name, value in os.environ.items() if "COMPILATION_CACHE" not in name}
    environment["JAXVBNET_CACHE"] = str(cache)
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-W", "ignore", *arguments], env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {arguments}")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=positive, default=5)
    parser.add_argument("--method", default="search")
    parser.add_argument(
        "--alternatives", action="store_true", help="also time JAX's cache in place of ours, and XLA's default options"
    )
    arguments = parser.parse_args()
    variants = {"library": ""} | (WITHOUT if arguments.alternatives else {})

    runs: dict[str, list[tuple[float, float]]] = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        first, other = (str(Path(folder, name)) for name in ("first.csv", "other.csv"))
        for path, nodes, samples in [(first, 10, 500), (other, 7, 800)]:
            y = random_network().simulate(samples)[0][:, :nodes]
            pd.DataFrame(y).add_prefix("x").to_csv(path, index=False)
        for repeat in range(arguments.repeats):
            runs[IMPORTS].append(measure(["-c", IMPORTS], Path(folder)))
            for run, path in {"first run": first, "same table": first, "another size": other}.items():
                callers = {name: ["-c", start + LIBRARY, path, arguments.method] for name, start in variants.items()}
                callers["command"] = ["-m", "jaxvbnet", "infer", path, "--quiet", "--method", arguments.method]
                for caller, command in callers.items():
                    runs[f"{caller}, {run}"].append(measure(command, Path(folder, f"{caller}{repeat}")))

    floor = statistics.median(seconds for seconds, _ in runs[IMPORTS])
    print(f"{'':30}{'median s':>9}{'range':>12}{'over imports':>14}{'peak MB':>9}")
    for name, results in runs.items():
        seconds, megabytes = zip(*results, strict=True)
        middle, spread = statistics.median(seconds), f"{min(seconds):.1f}-{max(seconds):.1f}"
        print(f"{name:30}{middle:9.1f}{spread:>12}{middle / floor:14.1f}{max(megabytes):9.0f}")


if __name__ == "__main__":
    main()
