"""From recordings to a posterior. It owns the workers, the checkpoint and the warnings.

prepare → (screen → accumulate → select → fit) → choose a model, or extend and refit → diagnose → conclude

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
from jaxvbnet._continuous.priors import ContinuousPrior
from jaxvbnet._continuous.samples import Samples
from jaxvbnet._continuous.search import continuous_estimate
from jaxvbnet._data.cycles.periods import as_written, parsed
from jaxvbnet._data.dataset import Dataset
from jaxvbnet._data.events import event_shares
from jaxvbnet._data.lags import choose_lags
from jaxvbnet._data.prepare import prepare
from jaxvbnet._data.recordings import Recordings
from jaxvbnet._data.transforms.trends import detrended
from jaxvbnet._data.unmeasured import Unmeasured
from jaxvbnet._diagnostics.messages import data_warnings, residual_warnings
from jaxvbnet._errors import collected_warnings, warn
from jaxvbnet._estimators.base import Conclusion, Problem
from jaxvbnet._estimators.continuous import limits as continuous_limits
from jaxvbnet._estimators.continuous.estimator import ContinuousEstimator
from jaxvbnet._estimators.joint.estimator import JointEstimator
from jaxvbnet._estimators.joint.limits import MOST_CHANNELS, conflict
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
from jaxvbnet._regression.methods.registry import METHODS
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
from jaxvbnet._runtime.executors.threads import works_in_place
from jaxvbnet._runtime.progress import explaining_waits, progress_bar, say_resumed
from jaxvbnet._selection.comparison import Comparison
from jaxvbnet._selection.cycles import is_resonance, take_out_cycles
from jaxvbnet._selection.memory import Budget, Estimate
from jaxvbnet._selection.on_grid import choose_on_grid, named_estimator
from jaxvbnet._selection.shared_course import without_shared_course
from jaxvbnet._selection.smoothed_copies import without_smoothed_copies
from jaxvbnet._selection.with_times import choose_with_times, times_matter
from jaxvbnet._storage.checkpoint import Checkpoint
from jaxvbnet._storage.fingerprints import as_json, continuous_round_name, data_facts, joint_round_name, noise_fact
from jaxvbnet._storage.schemas import CONTINUOUS_ESTIMATE, JOINT_ESTIMATE, Schema
from jaxvbnet._variational.kernels.choice import check_kernel, named_kernel

Options = dict[str, Any]
Found = TypeVar("Found")


class Inference:
    """In two halves, so that a sweep can make the first fits of its trials together. This one prepares the data.

    `given` are further options as the user wrote them, for the record, and `remarks` begin the summary.
    The `stack` closes what is opened here.
    """

    def __init__(
        self,
        stack: ExitStack,
        as_given: Recordings,
        unmeasured: Unmeasured,
        model: Model,
        settings: Settings,
        resources: Resources,
        given: Options,
        remarks: tuple[str, ...],
    ) -> None:
        recordings = unmeasured.as_gaps(as_given)
        events = event_shares(recordings.experiments)  # taking out a trend or a cycle would hide their value of rest
        recordings, asked, method = detrended(recordings, model.detrend), _choices(model, settings), settings.method
        self._recordings, self._model, self._settings, self._resources = recordings, model, settings, resources
        self._method, self._asked, self._given, self._remarks = METHODS[method.name], asked, given, remarks
        nodes, channels = len(recordings.nodes), len(recordings.channels)
        separate = method.separates(model.dynamics, len(recordings.experiments))
        with collected_warnings() as lag_warnings:
            lags = choose_lags(recordings.samples, model.lags, separate)
        width = max(lags) * columns_a_channel(asked.forced_terms)
        self._screened = self._method.screens(channels, width) if settings.screen is None else settings.screen
        estimate = Estimate(
            *(sum(recordings.samples), nodes, channels, width, len(lags) if separate else 1, self._screened),
            terms=width // max(lags),
            weighted=bool(recordings.missing.any() or (asked.noise and asked.noise.robust)),
            joint=bool(JointTerms.of(model).forced) and channels <= MOST_CHANNELS,
        )
        stack.enter_context(explaining_waits(resources.progress))
        self._executor, self._budget = _executor(stack, resources, estimate, self._screened)
        prior = structure_prior(recordings, model.allowed, model.allowed_inputs, model.required, model.required_inputs)
        self._plain = Specification(lags, separate, named_kernel(model.kernel), prior, PLAIN_NOISE)
        without = f"{recordings.missing.sum()} unmeasured values" if unmeasured.traces else ""
        prepared = partial(prepare, despike=asked.noise is None or asked.noise.robust, events=events, without=without)
        cycles = False if model.cycles is None and not method.adapts else parsed(model.cycles)
        whole = prepared(recordings)
        self._dataset, warnings = take_out_cycles(recordings, whole, cycles, prepared)
        check_kernel(settings.fitter.kernel, max(lags))

        self._facts, self._checkpoint = _facts(model, settings, asked, self._plain, self._screened, given), None
        if resources.checkpoint is not None:
            of_data = data_facts(detrended(as_given, model.detrend), prior)
            self._checkpoint = Checkpoint(resources.checkpoint, of_data | self._facts)
            stack.enter_context(closing(self._checkpoint))
            say_resumed(resources.checkpoint, self._checkpoint.finished, "step", resources.progress)

        unasked = model.cycles is None and self._dataset.cycles is not None
        if unasked and recordings.inputs and not self._screened and is_resonance(whole, self._dataset, self._plain_fit):
            self._dataset, warnings = whole, []
        left_open = model.continuous_time is None and model.estimator is None
        self._timed = times_matter(recordings, self._dataset) if left_open else bool(model.continuous_time)
        self._grid_warnings = [*recordings.uneven, *lag_warnings, *data_warnings(self._dataset)]
        _warn(warnings if self._timed else warnings + self._grid_warnings)

    @property
    def can_share_stacks(self) -> bool:
        """Whether its first fit is that of a small network, and is made in this thread."""
        small = not self._screened and not is_large(sum(self._dataset.samples), len(self._dataset.nodes))
        on_grid = not (self._timed or JointTerms.of(self._model).forced)
        return small and on_grid and works_in_place(self._executor)

    @property
    def first_design(self) -> Design:
        return Design(self._dataset, first_specification(self._dataset, self._plain, self._asked))

    def posterior(self, begun: NetworkFit | None = None) -> Posterior:
        """The second half. `begun` is the first fit, if that has been made."""
        model = self._model
        record = self._facts | {"noise": model.noise, "detrend": model.detrend} | self._given | {"version": __version__}
        record |= {"cycles": as_written(model.cycles), "continuous_time": model.continuous_time}
        record |= {"estimator": model.estimator}
        record |= asdict(JointTerms.of(model))
        problem = Problem(
            recordings=self._recordings,
            dataset=self._dataset,
            plain=self._plain,
            asked=self._asked,
            terms=JointTerms.of(model) if self._method.adapts else NO_JOINT_TERMS,
            cutoff=logit(self._method.threshold),
            double=self._settings.double,
            max_bytes=min(self._resources.max_bytes, machine.memory()),
            record=json.loads(json.dumps(record, default=as_json)),
            regress=lambda dataset: partial(self._fit, dataset),
            begun=begun,
        )
        posterior, warnings = self._conclusion(problem)
        checked, joint = posterior.diagnostics, posterior.fitted_jointly
        _warn(warnings + residual_warnings(checked, posterior.channels, posterior.by_pairs, joint))
        return replace(posterior, remarks=self._remarks + posterior.remarks)

    def _conclusion(self, problem: Problem) -> Conclusion:
        model, settings, checkpoint = self._model, self._settings, self._checkpoint
        needs_regression = conflict(model, settings.average, settings.temper)
        joint = JointEstimator(partial(_joint_search, checkpoint), needs_regression, settings.seed)
        comparison, reason = Comparison(), None
        if self._method.adapts and not self._timed:
            problem = without_smoothed_copies(problem)
            problem = without_shared_course(problem) if problem.terms.allows("hidden_causes") else problem
        if model.estimator:
            candidate = named_estimator(model.estimator, problem, joint)
        elif self._timed:
            needs_grid = continuous_limits.conflict(model, settings, self._given["resample"])
            continuous = ContinuousEstimator(partial(_continuous_search, checkpoint), needs_grid)
            candidate, reason = choose_with_times(problem, continuous, joint, comparison, bool(model.continuous_time))
        else:
            candidate = choose_on_grid(problem, joint, comparison)
        posterior, warnings = candidate.conclusion()
        remarks = problem.remarks + posterior.remarks
        if comparison.rules_out("continuous", reason):
            remarks += (f"Not modelled: the times of the samples, since {reason}",)
            warnings = self._grid_warnings + warnings
        return Conclusion(replace(posterior, remarks=remarks, comparison=comparison.entries(candidate)), warnings)

    def _plain_fit(self, dataset: Dataset) -> NetworkFit:
        return self._fit(dataset, first_specification(dataset, self._plain, self._asked), False)

    def _fit(self, dataset: Dataset, specification: Specification, average: bool) -> NetworkFit:
        return self.fits([Design(dataset, specification)], average)[0]

    def fits(self, designs: list[Design], average: bool) -> list[NetworkFit]:
        """Several only for trials with the same options as this one, which can share stacks."""
        first, method, settings = designs[0], self._method, self._settings
        check_kernel(settings.fitter.kernel, max(first.lags))
        wider = first.columns_a_channel > 1 and method.screens(
            first.channels, first.columns_a_channel * max(first.lags)
        )
        now = replace(settings, screen=self._screened or (settings.screen is None and wider), average=average)
        _warn(self._budget.warnings(Estimate.of(first, bool(now.screen))))
        datasets = [design.dataset for design in designs]
        tasks = [Task(design.specification, now) for design in designs]
        with progress_bar(method.rounds(first.nodes, average) * first.nodes, "step", self._resources.progress) as bar:
            found = method.fit(Rounds(datasets, tasks, self._executor, self._checkpoint, bar))
        cutoff = logit(method.threshold)
        if is_large(sum(first.samples), first.nodes) and not first.delays.immediate:
            workers = Workers(self._executor, Task(first.specification, now), self._checkpoint)
            return [LargeFit(first, tuple(found[0]), cutoff, average, workers)]
        return [NetworkFit(design, tuple(nodes), cutoff, average) for design, nodes in zip(designs, found, strict=True)]


def _joint_search(checkpoint: Checkpoint | None, dataset: Dataset, task: JointTask) -> JointEstimate:
    key = joint_round_name(task.terms, dataset), (task.last_lag,), JOINT_ESTIMATE
    return _kept(checkpoint, key, partial(in_own_order, joint_estimate, dataset, task))


def _continuous_search(
    checkpoint: Checkpoint | None, samples: Samples, prior: ContinuousPrior, sensor_noise: bool | None
) -> ContinuousEstimate:
    key = continuous_round_name(samples.times, sensor_noise, samples.dataset), (1,), CONTINUOUS_ESTIMATE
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
    grow_lags, may_vary = adapts and model.lags is None, adapts and model.dynamics is None
    average, temper = choice(settings.average), choice(settings.temper)
    return Choices(noise, terms, average, temper, grow_lags, find_delays=adapts, correct_bias=adapts, may_vary=may_vary)


def _executor(stack: ExitStack, resources: Resources, estimate: Estimate, screened: bool) -> tuple[Executor, Budget]:
    processes = resources.processes
    if processes is None:
        worthwhile = screened and resources.client is None and can_start_processes()
        processes = estimate.processes(resources.max_bytes) if worthwhile else 1
    executor = stack.enter_context(executor_for(resources.client, resources.max_bytes, processes))
    return executor, Budget(estimate, resources.max_bytes, executor.memory_limits(), processes)


def _facts(
    model: Model, settings: Settings, asked: Choices, plain: Specification, screened: bool, given: Options
) -> Options:
    """All options that decide a fit, under the names by which checkpoints and `Network.settings` know them."""
    return {
        "method": settings.method.name,
        "kernel": named_kernel(model.kernel),
        "lags": None if model.lags is None else plain.lags,
        "dynamics": "separate" if plain.separate else "shared",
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
