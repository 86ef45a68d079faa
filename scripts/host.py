"""What stands between the library and an accelerator: the host's share of the time, and the traffic to the devices.

No GPU is needed, and none is timed. The share is of CPU time on one thread, once compiled. The counts come from CPU
devices that are given an accelerator's stacks.
"""

import argparse
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from support.common import markdown, positive

import jaxvbnet
from jaxvbnet._runtime import devices
from jaxvbnet._runtime.executors.threads import on_own_core
from jaxvbnet._runtime.program import Program
from jaxvbnet._runtime.stacked import Stacked, Wanted
from jaxvbnet.simulation import Setting, random_network, sparse_recording, sweep

counts: dict[str, Counter[str]] = defaultdict(Counter)


def watch() -> None:
    prepared, over, as_array = Program.prepared, Stacked.over, np.asarray
    makers: dict[int, str] = {}  # of each array on the devices that has not been fetched yet

    def watched(program: Program, *arguments: object) -> tuple[Callable[..., list[Any]], list[Any]]:
        executable, leaves = prepared(program, *arguments)

        def run(*given: Any) -> list[Any]:  # noqa: ANN401
            start = time.process_time()
            results = jax.block_until_ready(executable(*given))
            count = counts[name_of(program)]
            count.update(seconds=time.process_time() - start, dispatches=1)
            count.update(up=sum(leaf.nbytes for leaf in given if not isinstance(leaf, jax.Array)))
            count.update(down=sum(leaf.nbytes for leaf in results if not isinstance(leaf, jax.Array)))
            makers.update({id(leaf): name_of(program) for leaf in results if isinstance(leaf, jax.Array)})
            return results

        return run, leaves

    def filling(program: Stacked, wanted: Wanted, *arguments: object) -> object:
        counts[name_of(program)].update(filled=int(np.sum(wanted)), slots=len(wanted))
        return over(program, wanted, *arguments)

    def fetching(array: Any, *arguments: Any, **options: Any) -> np.ndarray:  # noqa: ANN401
        if isinstance(array, jax.Array) and (name := makers.pop(id(array), None)):
            counts[name].update(down=array.nbytes)
        return as_array(array, *arguments, **options)

    Program.prepared, Stacked.over, np.asarray = watched, filling, fetching


def name_of(program: Program) -> str:
    return program._function.__name__  # noqa: SLF001


def shares(work: Callable[[], object]) -> str:
    with on_own_core():
        work()  # compiles
        counts.clear()
        start = time.process_time()
        work()
    total = time.process_time() - start
    seconds = {name: count["seconds"] for name, count in counts.items()}
    seconds["the host"] = total - sum(seconds.values())
    return markdown(
        ["Where", "Seconds", "Share"], [[name, f"{s:.2f}", f"{s / total:.0%}"] for name, s in seconds.items()]
    )


def traffic(work: Callable[[], object], count: int) -> str:
    """The devices run an accelerator's vectorised programs, which is slow on a CPU."""
    jax.config.update("jax_num_cpu_devices", max(count, 2))
    found = devices.local_devices(np.inf)
    mesh = jax.sharding.Mesh(found.mesh.devices[:count], found.mesh.axis_names)
    devices.active_devices.set(replace(found, mesh=mesh, batch=devices.ACCELERATOR_BATCH, vectorises=True))
    work()
    rows = [
        [name, str(count["dispatches"]), f"{count['up'] / 1e6:.1f}", f"{count['down'] / 1e6:.1f}", filled(count)]
        for name, count in counts.items()
    ]
    return markdown(["Program", "Dispatches", "MB to the devices", "MB back", "Slots filled"], rows)


def filled(count: Counter[str]) -> str:
    return f"{count['filled'] / count['slots']:.0%}" if count["slots"] else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=positive, default=1000)
    parser.add_argument("--samples", type=positive, default=1000)
    parser.add_argument("--trials", type=positive, help="run a sweep of so many ten-node networks instead")
    parser.add_argument("--devices", type=positive, help="count the traffic to so many simulated devices instead")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jaxvbnet.InferenceWarning)
    if arguments.trials:
        setting = Setting("random", random_network, arguments.samples, known_wiring=True)
        work = partial(sweep, setting, trials=arguments.trials, seed=arguments.seed, progress=False)
    else:
        y = sparse_recording(arguments.nodes, arguments.samples, seed=arguments.seed).y
        work = partial(jaxvbnet.infer, y, processes=1, progress=False)
    watch()
    print(traffic(work, arguments.devices) if arguments.devices else shares(work))


if __name__ == "__main__":
    main()
