"""The grid of a sweep, run batch by batch."""

import inspect
import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import chain, groupby
from operator import itemgetter
from typing import TYPE_CHECKING, Literal

import pandas as pd

from jaxvbnet._api.infer import infer
from jaxvbnet._api.options import process_count
from jaxvbnet._errors import InputError, check_choice, check_count, listing, warn
from jaxvbnet._regression.methods.registry import METHODS
from jaxvbnet._runtime.executors.choice import executor_for
from jaxvbnet._runtime.executors.threads import Threads
from jaxvbnet._runtime.numerics import numerics
from jaxvbnet._runtime.progress import progress_bar, say_resumed
from jaxvbnet._storage.sweep_checkpoint import KEY, SCORES, Row, SweepCheckpoint
from jaxvbnet._sweep.batch import run_batch
from jaxvbnet._sweep.setting import Case, Setting, lengths, noise_levels
from jaxvbnet._sweep.trial import Method, Trial
from jaxvbnet._sweep.workers import batch_sizes, check_can_be_sent, default_processes

if TYPE_CHECKING:
    from distributed import Client

Methods = str | Iterable[str] | Mapping[str, Method]

_COLUMNS = [*KEY, *SCORES, "converged", "warnings", "seconds", "error", "snr"]


def sweep(
    settings: Setting | Iterable[Setting],
    methods: Methods = "search",
    trials: int = 100,
    *,
    seed: int = 0,
    batch_size: int = 32,
    checkpoint: str | os.PathLike[str] | None = None,
    processes: int | None = None,
    client: "Client | None" = None,
    progress: bool = True,
    on_error: Literal["raise", "record"] = "raise",
) -> pd.DataFrame:
    """Run every method on `trials` simulated cases of every setting, and score it.

    Args:
        methods: Names of `infer`'s methods, or a label for each set of `infer`'s options, such as
            `{"KEB, DC": {"method": "keb", "kernel": "dc"}}`. In place of options, a label may have a function of your
            own. It is called with `(y, u)`, where `u` is None without inputs, and returns a (nodes, nodes) matrix as
            [target, source]: scores that are higher for likelier links, or the reported links as booleans, or a tuple
            of both.
        seed: With the number of a trial, it alone decides the trial's network, and its recording of a given length.
        batch_size: How many trials this machine works on at once, at most. Those of one setting, length and method
            are fitted, tested and scored as one stack. No result depends on it.
        checkpoint: A file to which each finished trial is added. Trials that it already holds are not run again.
        processes: How many worker processes share the trials; 1 keeps them in this one, on threads. By default there
            is one for each core, with at least 32 trials each, unless a setting or method holds code of your own.
        client: A `dask.distributed.Client`, whose workers run the trials.
        progress: Show a bar, if standard error is a terminal, and say when a checkpoint is resumed.
        on_error: Whether a trial that raises an error stops the sweep, or is recorded with NaN for its scores.
            A checkpoint does not keep such a trial, so the next call tries it again.

    Returns:
        A row for each `setting`, number of `samples`, `snr`, `method` and `trial`. `links`, `true_positives` and
        `false_positives` are counts, for pooling. `precision`, `tpr`, `aupr` and `auroc` are shares; the last two are
        NaN if no pair or every pair is a link. A function that gives only scores has NaN for all that needs reported
        links. `fitness` is that of one-step predictions on 300 fresh samples. It is NaN if a node is constant, for a
        function of your own, and for a setting of whole recordings. `warnings` holds what `infer` would have warned
        of. `seconds` is on one core, with an equal share of its batch's stacks and of any compilation. `error` is
        empty unless the trial failed.
    """
    for name, count, least in [("trials", trials, 1), ("seed", seed, 0), ("batch_size", batch_size, 1)]:
        check_count(name, count, least)
    check_choice("on_error", on_error, ("raise", "record"))
    processes, cells, labelled = process_count(processes, client), _cells(settings), _labelled(methods)
    grid = [
        Trial(Case(setting, samples, int(seed), trial, snr), label, method)
        for setting, samples, snr in cells
        for label, method in labelled.items()
        for trial in range(trials)
    ]
    store = None if checkpoint is None else SweepCheckpoint(checkpoint)
    with numerics():  # in which the networks were drawn
        rows = _resumed(store, grid) if store else {}
    if store:
        say_resumed(store.path, len(rows), "trial", progress)
    waiting = [trial for trial in grid if _place(trial.row()) not in rows]
    if processes is None:
        processes = 1 if client else default_processes(len(waiting), batch_size, (cells, labelled))
    elif processes > 1:
        check_can_be_sent((cells, labelled))

    with (
        executor_for(client, math.inf, processes) as workers,
        progress_bar(len(grid), "trial", progress, done=len(rows)) as bar,
    ):

        def report(finished: dict[int, list[Row]]) -> None:
            for row in chain(*finished.values()):
                if store and "error" not in row:
                    store.add(row)
                rows[_place(row)] = row
            bar.update(sum(map(len, finished.values())))

        size, side_by_side = batch_sizes(batch_size, len(waiting), processes, client)
        executor = workers if client or processes > 1 else Threads(side_by_side)
        executor.run(partial(run_batch, record_error=on_error == "record"), (), _batches(waiting, size), report)
    table = [rows[_place(trial.row())] for trial in grid]
    if failed := [(trial, row["error"]) for trial, row in zip(grid, table, strict=True) if "error" in row]:
        warn(
            f"{len(failed)} of {len(grid)} trials failed, and their scores are NaN; see the column 'error'. "
            f"The first was {failed[0][0]}: {failed[0][1]}"
        )
    return pd.DataFrame([{"error": ""} | row for row in table], columns=_COLUMNS).astype({"snr": float})


def _place(row: Row) -> tuple[object, ...]:
    return *(row[name] for name in KEY), str(row.get("snr", ""))


def _batches(trials: list[Trial], size: int) -> list[list[Trial]]:
    """Of one cell and method. The first of each kind come first, so that a fault shows early."""
    kinds = [list(alike) for _, alike in groupby(trials, lambda trial: (trial.key[:3], trial.case.snr))]
    batches = [(first > 0, kind[first : first + size]) for kind in kinds for first in range(0, len(kind), size)]
    return [batch for _, batch in sorted(batches, key=itemgetter(0))]


def _cells(settings: Setting | Iterable[Setting]) -> list[tuple[Setting, int, float | None]]:
    given = list(settings) if isinstance(settings, Iterable) else [settings]
    if not given or not all(isinstance(setting, Setting) for setting in given):
        raise InputError(f"settings must be one or more jaxvbnet.simulation.Setting, not {settings!r}")
    cells = [
        (setting, samples, snr) for setting in given for samples in lengths(setting) for snr in noise_levels(setting)
    ]
    counts = Counter((setting.name, samples, snr) for setting, samples, snr in cells)
    (name, samples, _), count = counts.most_common(1)[0]
    if count > 1:
        raise InputError(f"the setting {name!r} with {samples} samples is given twice; names must tell settings apart")
    return cells


def _labelled(methods: Methods) -> Mapping[str, Method]:
    if not isinstance(methods, Mapping):
        names = list(methods) if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
        for name in names:
            check_choice("method", name, METHODS)
        methods = {name: {"method": name} for name in names}
    if not methods:
        raise InputError("methods is empty")
    known = inspect.signature(infer).parameters.keys() - {"y", "u", "client", "checkpoint"}
    for label, options in methods.items():
        if not isinstance(label, str) or not (isinstance(options, Mapping) or callable(options)):
            raise InputError(
                f"methods must map a name to a dict of infer's options or to a function, not {label!r} to {options!r}"
            )
        if isinstance(options, Mapping) and (unknown := [option for option in options if option not in known]):
            raise InputError(f"the method {label!r} has {listing(unknown)}, which is no option of infer in a sweep")
    return methods


def _resumed(store: SweepCheckpoint, grid: list[Trial]) -> dict[tuple[object, ...], Row]:
    """A row of an older file has no noise level, which only its digest can tell."""
    stored, rows = {_place(row): row for row in store.rows}, {}
    matched, unmatched = set(), dict[tuple[object, ...], Trial]()
    for trial in grid:
        place = _place(trial.row())
        found = next((key for key in (place, (*trial.key, "")) if key in stored), None)
        if found and stored[found]["digest"] == trial.digest(trial.case.drawn()):
            rows[place] = stored[found] | trial.row()
            matched.add(found)
        elif found:
            unmatched.setdefault(found, trial)
    for place, trial in unmatched.items():
        if place not in matched:
            raise InputError(
                f"{store.path} holds {trial} from another network, noise, seed or options; "
                "give the new one another name, or use another checkpoint"
            )
    return rows
