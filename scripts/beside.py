"""Time another checkout beside this one, once compiled, on the same network. The two take turns.

To compare with a commit: git worktree add ../older COMMIT && python scripts/beside.py ../older
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from support.cases import large_case
from support.common import markdown, positive

# Any release can run this. It infers the network once for each line that it reads.
WORKER = """
import json, sys, time, numpy, jaxvbnet
y, options = numpy.load(sys.argv[1]), json.loads(sys.argv[2])
for _ in sys.stdin:
    wall, cpu = time.perf_counter(), time.process_time()
    links = len(jaxvbnet.infer(y, progress=False, **options).links())
    print(json.dumps([time.perf_counter() - wall, time.process_time() - cpu, links]), flush=True)
"""


def started(checkout: Path, data: Path, options: dict[str, int]) -> subprocess.Popen[str]:
    command = [sys.executable, "-W", "ignore", "-c", WORKER, data, json.dumps(options)]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return subprocess.Popen(
        command, cwd=checkout, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def turn(worker: subprocess.Popen[str]) -> list[float]:
    print(file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline() or sys.exit("a checkout failed; see its error above"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checkout", type=Path, help="a folder that holds jaxvbnet/")
    parser.add_argument("--nodes", type=positive, default=100)
    parser.add_argument("--samples", type=positive, default=1000)
    parser.add_argument("--turns", type=positive, default=7)
    parser.add_argument("--cpu", action="store_true", help="compare CPU time in one process, as on a busy machine")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if not (arguments.checkout / "jaxvbnet").is_dir():
        parser.error(f"{arguments.checkout} holds no folder jaxvbnet")
    checkouts = [arguments.checkout.resolve(), Path(__file__).resolve().parents[1]]
    with ExitStack() as stack:
        data = Path(stack.enter_context(tempfile.TemporaryDirectory()), "y.npy")
        np.save(data, large_case(arguments.nodes, arguments.samples, arguments.seed).y)
        options = {"processes": 1} if arguments.cpu else {}
        workers = [stack.enter_context(started(checkout, data, options)) for checkout in checkouts]
        turns = [[turn(worker) for worker in workers] for _ in range(2 + arguments.turns)][2:]  # every process compiles
    medians = np.median(turns, axis=0)
    seconds, links = medians[:, int(arguments.cpu)], medians[:, 2]
    rows = [
        [str(checkout), f"{taken:.3f}", f"{seconds[0] / taken:.2f}", f"{found:.0f}"]
        for checkout, taken, found in zip(checkouts, seconds, links, strict=True)
    ]
    print(markdown(["Checkout", "CPU seconds" if arguments.cpu else "Seconds", "Times the speed", "Links"], rows))


if __name__ == "__main__":
    main()
