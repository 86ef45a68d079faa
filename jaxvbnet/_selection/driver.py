"""The one road from recordings to a posterior. It owns the workers, the checkpoint and the warnings.

prepare → (screen → accumulate → select → fit) → weigh the rivals, or extend and refit → diagnose → conclude

Where the times are uneven, or many values follow a gap, the continuous-time model is weighed against all that.
"""

import json
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from functools import partial
from typing import Any, TypeVar

from scipy.special import logit

from jaxvbnet import __version__
from jaxvbnet._continuous.priors import LinkPrior
from jaxvbnet._continuous.samples import Samples
from jaxvbnet._continuous.search import continuous_estimate
from jaxvbnet._data.cycles.periods import as_written, parsed
from jaxvbnet._data.dataset import Dataset
from jaxvbnet._data.events import event_shares
from jaxvbnet._data.lags import choose_lags
from jaxvbnet._data.prepare import prepare
from jaxvbnet._data.recordings import Recordings
from jaxvbnet._data.transforms.trends import detrended
from jaxvbnet._diagnostics.messages import data_warnings, residual_warnings
from jaxvbnet._errors import collected_warnings, warn
from jaxvbnet._joint.estimate import JointTask, joint_estimate
from jaxvbnet._joint.reordering import in_own_order
from jaxvbnet._model.design import Design
from jaxvbnet._model.joint_terms import NO_JOINT_TERMS, JointTerms
from jaxvbnet._model.model import Model
from jaxvbnet._model.noise.registry import NOISES, PLAIN_NOISE
from jaxvbnet._model.specification import Specification
from jaxvbnet._model.structure_prior import structure_prior
from jaxvbnet._model.terms.base import columns_a_channel
from jaxvbnet._model.terms.registry import TERMS
from jaxvbnet._numerics.padding import is_large
from jaxvbnet._regression.checks.residuals import LargeFit, Workers
from jaxvbnet._regression.checks.trials import can_be_stacked, with_checks
from jaxvbnet._regression.network_fit import NetworkFit
from jaxvbnet._regression.refits.extend import Choices, first_specification
from jaxvbnet._regression.rounds import Rounds
from jaxvbnet._regression.task import Resources, Settings, Task
from jaxvbnet._results.continuous_estimate import ContinuousEstimate
from jaxvbnet._results.joint.estimate import JointEstimate
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._runtime import machine
from jaxvbnet._runtime.executors.base import Executor
from jaxvbnet._runtime.executors.choice import executor_for
from jaxvbnet._runtime.executors.processes import can_start_processes
from jaxvbnet._runtime.progress import explaining_waits, progress_bar, say_resumed
from jaxvbnet._runtime.steps import Steps, finished, requested
from jaxvbnet._selection import continuous_limits
from jaxvbnet._selection.cycles import is_resonance, take_out_cycles
from jaxvbnet._selection.joint_limits import MOST_CHANNELS, conflict
from jaxvbnet._selection.memory import Budget, Estimate
from jaxvbnet._selection.on_grid import Rivals
from jaxvbnet._selection.with_times import TimedRivals, times_matter
from jaxvbnet._storage.checkpoint import Checkpoint
from jaxvbnet._storage.fingerprints import as_json, continuous_round_name, data_facts, joint_round_name, noise_fact
from jaxvbnet._storage.schemas import CONTINUOUS_ESTIMATE, JOINT_ESTIMATE, Schema
from jaxvbnet._variational.kernels.choice import check_kernel, named_kernel

Options = dict[str, Any]
Found = TypeVar("Found")


def run(
    recordings: Recordings, model: Model, settings: Settings, resources: Resources, given: Options
) -> Steps[Posterior]:
    """`given` are further options as the user wrote them, for the record.

    Only the first fit and its tests make requests, which a sweep stacks with other trials'. Any later fit runs alone.
    """
    events = event_shares(recordings.experiments)  # taking out a trend or a cycle would hide their value of rest
    recordings, asked, method = detrended(recordings, model.detrend), _choices(model, settings), settings.method
    nodes, channels, separate = len(recordings.nodes), len(recordings.channels), model.dynamics == "separate"
    with collected_warnings() as lag_warnings:
        lags = choose_lags(recordings.samples, model.lags, separate)
    width = max(lags) * columns_a_channel(asked.forced_terms)
    screened = method.screens(channels, width) if settings.screen is None else settings.screen
    weighted = bool(recordings.missing.any() or (asked.noise and asked.noise.robust))
    estimate = Estimate(
        *(sum(recordings.samples), nodes, channels, width, len(lags) if separate else 1, screened),
        terms=width // max(lags),
        weighted=weighted,
        joint=bool(JointTerms.of(model).forced) and channels <= MOST_CHANNELS,
    )
    with ExitStack() as stack:
        stack.enter_context(explaining_waits(resources.progress))
        executor, budget = _executor(stack, resources, estimate, screened)
        prior = structure_prior(recordings, model.allowed, model.allowed_inputs, model.required, model.required_inputs)
        prepared = partial(prepare, despike=asked.noise is None or asked.noise.robust, events=events)
        cycles = False if model.cycles is None and not method.adapts else parsed(model.cycles)
        whole = prepared(recordings)
        dataset, warnings = take_out_cycles(recordings, whole, cycles, prepared)
        check_kernel(settings.fitter.kernel, max(lags))
        facts, checkpoint = _facts(model, settings, asked, lags, screened, given), None
        if resources.checkpoint is not None:
            checkpoint = Checkpoint(resources.checkpoint, data_facts(recordings, prior) | facts)
            stack.enter_context(closing(checkpoint))
            say_resumed(resources.checkpoint, checkpoint.finished, "step", resources.progress)

        def fitting(data: Dataset, specification: Specification, average: bool) -> Steps[NetworkFit]:
            design = Design(data, specification)
            check_kernel(settings.fitter.kernel, max(design.lags))
            wider = bool(specification.terms) and method.screens(channels, design.columns_a_channel * max(design.lags))
            now = replace(settings, screen=screened or (settings.screen is None and wider), average=average)
            _warn(budget.warnings(Estimate.of(design, bool(now.screen))))
            with progress_bar(method.rounds(nodes, average) * nodes, "step", resources.progress) as bar:
                fits = yield from method.steps(Rounds(data, Task(specification, now), executor, checkpoint, bar))
            parts = design, tuple(fits), logit(method.threshold), average
            if is_large(sum(data.samples), nodes):
                return LargeFit(*parts, Workers(executor, Task(specification, now), checkpoint))
            return NetworkFit(*parts)

        def fit(data: Dataset, specification: Specification, average: bool) -> NetworkFit:
            return finished(fitting(data, specification, average))

        def plain_fit(data: Dataset) -> NetworkFit:
            return fit(data, first_specification(data, plain, asked), False)

        plain = Specification(lags, separate, named_kernel(model.kernel), prior, PLAIN_NOISE)
        unasked = model.cycles is None and dataset.cycles is not None
        if unasked and recordings.inputs and not screened and is_resonance(whole, dataset, plain_fit):
            dataset, warnings = whole, []
        del whole  # it is as large as the data
        timed = times_matter(recordings, dataset) if model.continuous_time is None else model.continuous_time
        grid_warnings = [*recordings.uneven, *lag_warnings, *data_warnings(dataset)]
        _warn(warnings if timed else warnings + grid_warnings)
        record = facts | {"noise": model.noise, "detrend": model.detrend} | given | {"version": __version__}
        record |= {"cycles": as_written(model.cycles), "continuous_time": model.continuous_time}
        record |= asdict(JointTerms.of(model))
        rivals = Rivals(
            *(lambda data: partial(fit, data), partial(_joint_search, checkpoint), asked),
            terms=JointTerms.of(model) if method.adapts else NO_JOINT_TERMS,
            conflict=conflict(model, settings.average, settings.temper),
            seed=settings.seed,
            double=settings.double,
            max_bytes=min(resources.max_bytes, machine.memory()),
            record=json.loads(json.dumps(record, default=as_json)),
        )
        if timed:
            needs_grid = continuous_limits.conflict(model, settings, given["resample"])
            search, cutoff = partial(_continuous_search, checkpoint), logit(method.threshold)
            with_times = TimedRivals(rivals, search, needs_grid, bool(model.continuous_time), cutoff, grid_warnings)
            posterior, warnings = with_times.weigh(recordings, dataset, plain)
        else:
            first, stacks = first_specification(dataset, plain, asked), not (screened or rivals.terms.forced)
            begun = (yield from fitting(dataset, first, False)) if stacks else None
            if begun and resources.among_trials and can_be_stacked(begun):
                (begun,) = yield from requested(with_checks, [begun])
            posterior, warnings = rivals.weigh(dataset, plain, begun)
    checked, joint = posterior.diagnostics, posterior.joint is not None
    _warn(warnings + residual_warnings(checked, posterior.channels, posterior.by_pairs, joint))
    return posterior


def _joint_search(checkpoint: Checkpoint | None, dataset: Dataset, task: JointTask) -> JointEstimate:
    key = joint_round_name(task.terms, dataset.cycles), (task.last_lag,), JOINT_ESTIMATE
    return _kept(checkpoint, key, partial(in_own_order, joint_estimate, dataset, task))


def _continuous_search(
    checkpoint: Checkpoint | None, samples: Samples, prior: LinkPrior, sensor_noise: bool | None
) -> ContinuousEstimate:
    key = continuous_round_name(samples.times, sensor_noise, samples.dataset.cycles), (1,), CONTINUOUS_ESTIMATE
    return _kept(checkpoint, key, partial(continuous_estimate, samples, prior, sensor_noise))


def _kept(
    checkpoint: Checkpoint | None, key: tuple[str, tuple[int, ...], Schema[Found]], search: Callable[[], Found]
) -> Found:
    """A search of all nodes runs in this process, and a checkpoint keeps only its end."""
    if not (found := checkpoint.load(*key) if checkpoint else {}):
        found = {0: search()}
        if checkpoint:
            checkpoint.add(*key, found)
    return found[0]


def _choices(model: Model, settings: Settings) -> Choices:
    """A method that does not adapt to its residuals takes only what was asked for."""
    adapts = settings.method.adapts

    def choice(given: bool | None) -> bool | None:
        return None if given is None and adapts else bool(given)

    noise = NOISES[model.noise] if model.noise else None if adapts else PLAIN_NOISE
    terms = {kind: choice(getattr(model, kind.option)) for kind in TERMS}
    grow_lags = adapts and model.lags is None
    average, temper = choice(settings.average), choice(settings.temper)
    return Choices(noise, terms, average, temper, grow_lags, find_delays=adapts, correct_bias=adapts)


def _executor(stack: ExitStack, resources: Resources, estimate: Estimate, screened: bool) -> tuple[Executor, Budget]:
    processes = resources.processes
    if processes is None:
        worthwhile = screened and resources.client is None and can_start_processes()
        processes = estimate.processes(resources.max_bytes) if worthwhile else 1
    executor = stack.enter_context(executor_for(resources.client, resources.max_bytes, processes))
    return executor, Budget(estimate, resources.max_bytes, executor.memory_limits(), processes)


def _facts(
    model: Model, settings: Settings, asked: Choices, lags: tuple[int, ...], screened: bool, given: Options
) -> Options:
    """All options that decide a fit, under the names by which checkpoints and `Network.settings` know them."""
    return {
        "method": settings.method.name,
        "kernel": named_kernel(model.kernel),
        "lags": None if model.lags is None else lags,
        "dynamics": model.dynamics or "shared",
        "integrator": given["integrator"],
        "seed": settings.seed,
        "noise": noise_fact(asked.noise.name if asked.noise else None),
        **{kind.option: forced for kind, forced in asked.terms.items()},
        "average": asked.average,
        "cautious": asked.temper,
        "accelerate": given["accelerate"],
        "tolerance": settings.fitter.tolerance,
        "max_iterations": settings.fitter.max_iterations,
        "screen": screened,
        "dtype": "float64" if settings.double else "float32",
    }


def _warn(messages: list[str]) -> None:
    for message in messages:
        warn(message)
