"""Time, peak memory, PREC and TPR from ten nodes to ten thousand, each beside its peer. Linux only.

Every row is a process of its own. The NumPy baseline is not part of the clone; without it, its row is left out.
All parts but "device" take about twenty minutes on two cores.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from support.cases import TIMED_SAMPLES, Case, large_case, small_case
from support.common import SHARED, extra, markdown, missing_baseline, positive

Result = dict[str, float]
Row = tuple[str, Result, str]

_MOST_NODES_WARMED = 3000


@dataclass(frozen=True)
class Bench:
    tools: Path
    folder: Path
    seed: int
    nodes: int
    samples: int
    turns: int

    def case(self, make: Callable[..., Case], *sizes: object, warm_up: bool = False) -> str:
        path = self.folder / f"{make.__name__} {sizes} {warm_up}.npz"
        if not path.exists():
            case = make(*sizes, self.seed + warm_up)
            np.savez(path, **{name: value for name, value in case._asdict().items() if value is not None})
        return str(path)

    def run(
        self,
        contender: str,
        cases: list[str],
        warm_ups: list[str],
        repeats: int = 1,
        cores: list[int] | None = None,
        platform: str = "",
        **options: Any,  # noqa: ANN401
    ) -> Result:
        order = {"contender": contender, "cases": cases, "warm_ups": warm_ups, "repeats": repeats, "cores": cores}
        environment = os.environ | {"JAXVBNET_CACHE": "off", "JAX_PLATFORMS": platform}
        paths = [str(Path(__file__).resolve().parent), os.environ.get("PYTHONPATH")]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
        if contender != "ours":
            environment |= {"OMP_NUM_THREADS": "1"}  # the peers' small products are slower on more threads
        with tempfile.NamedTemporaryFile("w", dir=self.folder) as file:
            json.dump(order | {"options": options}, file)
            file.flush()
            command = [sys.executable, "-m", "support.contenders", file.name]
            return json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])

    def large(self, nodes: int, samples: int = 0, repeats: int = 1, **options: Any) -> Result:  # noqa: ANN401
        """The largest cases are not run twice, so their time includes compilation."""
        samples = samples or self.samples
        warm_ups = [self.case(large_case, nodes, samples, warm_up=True)] if nodes <= _MOST_NODES_WARMED else []
        return self.run("ours", [self.case(large_case, nodes, samples)], warm_ups, repeats, **options)


def mean(runs: Iterable[Result]) -> Result:
    listed = list(runs)
    return {name: statistics.fmean(run[name] for run in listed) for name in listed[0]}


def around(peer: Callable[[], Result], ours: Callable[[], Result]) -> tuple[Result, Result]:
    """A machine's speed drifts during the peer's long run, so ours is the mean of one before it and one after."""
    before, theirs, after = ours(), peer(), ours()
    return theirs, mean([before, after])


def small(bench: Bench) -> Iterator[Row]:
    cases, warm_ups = (
        [bench.case(small_case, *cell, warm_up=flag) for cell in TIMED_SAMPLES.items()] for flag in (False, True)
    )
    ours = partial(bench.run, "ours", cases, warm_ups, repeats=51)
    if reason := missing_baseline(bench.tools):
        print(reason, file=sys.stderr)
        yield "3 × 10 nodes", ours(), "no baseline"
        return
    peer, result = around(lambda: bench.run("baseline", cases, [], tools=str(bench.tools)), ours)
    yield "3 × 10 nodes, NumPy baseline", peer, ""
    yield "3 × 10 nodes", result, f"{peer['seconds'] / result['seconds']:.0f} times faster"


def hundred(bench: Bench) -> Iterator[Row]:
    case = bench.case(large_case, bench.nodes, bench.samples)
    peer, result = around(lambda: bench.run("pcmci", [case], []), lambda: bench.large(bench.nodes, repeats=21))
    yield f"{bench.nodes:,} nodes, PCMCI", peer, ""
    ratios = (peer["seconds"] / result[name] for name in ("seconds", "first"))
    yield f"{bench.nodes:,} nodes", result, "{:.3g} times faster; {:.2g} with compilation".format(*ratios)


def nodes(bench: Bench) -> Iterator[Row]:
    before = bench.large(bench.nodes, repeats=9)
    for count, repeats in [(10 * bench.nodes, 3), (100 * bench.nodes, 1)]:
        result = bench.large(count, repeats=repeats)
        yield (
            f"{count:,} nodes",
            result,
            f"{result['seconds'] / before['seconds']:.1f} times the time of {count // 10:,}",
        )
        before = result


def samples(bench: Bench) -> Iterator[Row]:
    few, many = 100 * bench.samples, 1000 * bench.samples
    yield f"10 nodes, {few:,} samples", (before := bench.large(10, few, repeats=3)), ""
    result = bench.large(10, many)
    yield (
        f"10 nodes, {many:,} samples",
        result,
        f"{result['seconds'] / before['seconds']:.1f} times the time of {few:,}",
    )


def cores(bench: Bench) -> Iterator[Row]:
    """The cases take turns, as a machine's speed drifts. Two runs side by side show what its second core is worth."""
    pair, count = sorted(os.sched_getaffinity(0))[:2], 10 * bench.nodes
    run, name = partial(bench.large, count), f"{count:,} nodes"

    def side_by_side() -> Result:
        with ThreadPoolExecutor(2) as pool:
            return mean(pool.map(lambda core: run(cores=[core]), pair))

    turns = [(run(cores=pair[:1]), run(cores=pair), side_by_side()) for _ in range(bench.turns)]
    one, both, apart = map(mean, zip(*turns, strict=True))
    gains = ", ".join(f"{slow['seconds'] / fast['seconds']:.2f}" for slow, fast, _ in turns)
    yield f"{name}, one core", one, ""
    yield f"{name}, two cores", both, f"{one['seconds'] / both['seconds']:.2f} times the speed (turns: {gains})"
    yield f"{name}, a run on each core", apart, f"{2 * one['seconds'] / apart['seconds']:.2f} times the throughput"


def cluster(bench: Bench) -> Iterator[Row]:
    """The scheduler and the caller share the two cores with the workers."""
    pair, count = sorted(os.sched_getaffinity(0))[:2], 30 * bench.nodes
    one, both = around(partial(bench.large, count, cores=pair[:1]), partial(bench.large, count, cores=pair, workers=2))
    yield f"{count:,} nodes, one core", one, ""
    yield f"{count:,} nodes, two Dask workers", both, f"{one['seconds'] / both['seconds']:.2f} times the speed"


def device(bench: Bench) -> Iterator[Row]:
    """JAX's default devices, which are the GPUs if it finds any, beside the CPU."""
    count = 10 * bench.nodes
    yield f"{count:,} nodes, CPU", (peer := bench.large(count, platform="cpu")), ""
    for dtype in ("float64", "float32"):
        result = bench.large(count, dtype=dtype)
        ratio = peer["seconds"] / result["seconds"]
        yield f"{count:,} nodes, default devices, {dtype}", result, f"{ratio:.2f} times the speed"


PARTS = {part.__name__: part for part in (small, hundred, nodes, samples, cores, cluster, device)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all but device)")
    parser.add_argument(
        "--tools", type=Path, default=SHARED / "tools", help="the folder of the baseline's reference.py"
    )
    parser.add_argument(
        "--nodes", type=positive, default=100, help="beside PCMCI; others have 10, 30 and 100 times as many"
    )
    parser.add_argument(
        "--samples", type=positive, default=1000, help="the part 'samples' has 100 and 1000 times as many"
    )
    parser.add_argument("--turns", type=positive, default=7, help="of the part 'cores'")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    if arguments.nodes < 3:
        parser.error("--nodes must be at least 3")
    parts = arguments.parts or list(PARTS)[:-1]
    if "hundred" in parts:
        extra("tigramite")
    if "cluster" in parts:
        extra("distributed", "cluster")
    if {"cores", "cluster"} & set(parts) and len(os.sched_getaffinity(0)) < 2:
        parser.error("the parts 'cores' and 'cluster' need two cores; name the other parts")

    print(markdown(["Case", "Seconds", "Peak GB", "PREC", "TPR", "Ratio"], []))
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(
            arguments.tools, Path(folder), arguments.seed, arguments.nodes, arguments.samples, arguments.turns
        )
        for part in parts:
            for name, result, ratio in PARTS[part](bench):
                figures = "{seconds:.3g} | {gigabytes:.2f} | {precision:.1f} | {tpr:.1f}".format(**result)
                print(f"| {name} | {figures} | {ratio} |", flush=True)


if __name__ == "__main__":
    main()
