"""Time, peak memory, PREC and TPR from ten nodes to ten thousand, each beside its peer. Linux only.

Every row is a process of its own, on cases from a folder that holds `protocol.py` and `reference.py`.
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
from pathlib import Path
from typing import Any

import numpy as np
from common import SHARED_TOOLS, extra, load_protocol, markdown
from speed import CELLS

Result = dict[str, float]
Row = tuple[str, Result, str]

_TURNS = 7


class Bench:
    def __init__(self, tools: Path, folder: Path, seed: int) -> None:
        self.tools, self._protocol, self._folder, self._seed = tools, load_protocol(tools), folder, seed

    def case(self, kind: str, *sizes: object, warm_up: bool = False) -> str:
        path = self._folder / f"{kind} {sizes} {warm_up}.npz"
        if not path.exists():
            case = getattr(self._protocol, kind)(*sizes, self._seed + warm_up)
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
        environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false", "JAX_PLATFORMS": platform}
        if contender != "ours":
            environment |= {"OMP_NUM_THREADS": "1"}  # the peers' small products are slower on more threads
        with tempfile.NamedTemporaryFile("w", dir=self._folder) as file:
            json.dump(order | {"options": options}, file)
            file.flush()
            command = [sys.executable, str(Path(__file__).with_name("contenders.py")), file.name]
            return json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])

    def large(self, nodes: int, samples: int = 1000, repeats: int = 1, **options: Any) -> Result:  # noqa: ANN401
        """The largest cases are not run twice, so their time includes compilation."""
        warm_ups = [self.case("large_case", nodes, samples, warm_up=True)] if nodes <= 1000 else []
        return self.run("ours", [self.case("large_case", nodes, samples)], warm_ups, repeats, **options)


def mean(runs: Iterable[Result]) -> Result:
    listed = list(runs)
    return {name: statistics.fmean(run[name] for run in listed) for name in listed[0]}


def around(peer: Callable[[], Result], own: Callable[[], Result]) -> tuple[Result, Result]:
    """A machine's speed drifts during the peer's long run, so ours is the mean of one before it and one after."""
    before, theirs, after = own(), peer(), own()
    return theirs, mean([before, after])


def small(bench: Bench) -> Iterator[Row]:
    cases, warm_ups = ([bench.case("paper_case", *cell, warm_up=flag) for cell in CELLS] for flag in (False, True))
    peer, own = around(
        lambda: bench.run("baseline", cases, [], tools=str(bench.tools)),
        lambda: bench.run("ours", cases, warm_ups, repeats=51),
    )
    yield "3 × 10 nodes, NumPy baseline", peer, ""
    yield "3 × 10 nodes", own, f"{peer['seconds'] / own['seconds']:.0f} times faster"


def hundred(bench: Bench) -> Iterator[Row]:
    extra("tigramite")
    peer, own = around(
        lambda: bench.run("pcmci", [bench.case("large_case", 100, 1000)], []), lambda: bench.large(100, repeats=21)
    )
    yield "100 nodes, PCMCI", peer, ""
    ratios = (peer["seconds"] / own[name] for name in ("seconds", "first"))
    yield "100 nodes", own, "{:.0f} times faster; {:.0f} with compilation".format(*ratios)


def nodes(bench: Bench) -> Iterator[Row]:
    before = bench.large(100, repeats=9)
    for count, repeats in [(1000, 3), (10_000, 1)]:
        own = bench.large(count, repeats=repeats)
        yield f"{count:,} nodes", own, f"{own['seconds'] / before['seconds']:.1f} times the time of {count // 10:,}"
        before = own


def samples(bench: Bench) -> Iterator[Row]:
    yield "10 nodes, 100,000 samples", (before := bench.large(10, 100_000, repeats=3)), ""
    own = bench.large(10, 1_000_000)
    yield "10 nodes, 1,000,000 samples", own, f"{own['seconds'] / before['seconds']:.1f} times the time of 100,000"


def cores(bench: Bench) -> Iterator[Row]:
    """The cases take turns, as a machine's speed drifts. Two runs side by side show what its second core is worth."""
    pair = sorted(os.sched_getaffinity(0))[:2]

    def side_by_side() -> Result:
        with ThreadPoolExecutor(2) as pool:
            return mean(pool.map(lambda core: bench.large(1000, cores=[core]), pair))

    turns = [(bench.large(1000, cores=pair[:1]), bench.large(1000, cores=pair), side_by_side()) for _ in range(_TURNS)]
    one, both, apart = map(mean, zip(*turns, strict=True))
    gains = ", ".join(f"{slow['seconds'] / fast['seconds']:.2f}" for slow, fast, _ in turns)
    yield "1,000 nodes, one core", one, ""
    yield "1,000 nodes, two cores", both, f"{one['seconds'] / both['seconds']:.2f} times the speed (turns: {gains})"
    yield "1,000 nodes, a run on each core", apart, f"{2 * one['seconds'] / apart['seconds']:.2f} times the throughput"
    cluster = bench.large(1000, workers=2)
    yield "1,000 nodes, two Dask workers", cluster, f"{one['seconds'] / cluster['seconds']:.2f} times the speed"


def device(bench: Bench) -> Iterator[Row]:
    """JAX's default devices, which are the GPUs if it finds any, beside the CPU."""
    yield "1,000 nodes, CPU", (peer := bench.large(1000, platform="cpu")), ""
    for dtype in ("float64", "float32"):
        own = bench.large(1000, dtype=dtype)
        yield f"1,000 nodes, default devices, {dtype}", own, f"{peer['seconds'] / own['seconds']:.2f} times the speed"


PARTS = {part.__name__: part for part in (small, hundred, nodes, samples, cores, device)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all but device)")
    parser.add_argument("--tools", type=Path, default=SHARED_TOOLS)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")

    print(markdown(["Case", "Seconds", "Peak GB", "PREC", "TPR", "Ratio"], []))
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(arguments.tools, Path(folder), arguments.seed)
        for part in arguments.parts or list(PARTS)[:-1]:
            for name, result, ratio in PARTS[part](bench):
                figures = "{seconds:.3g} | {gigabytes:.2f} | {precision:.1f} | {tpr:.1f}".format(**result)
                print(f"| {name} | {figures} | {ratio} |", flush=True)


if __name__ == "__main__":
    main()
