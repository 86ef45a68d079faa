"""The library's main entry point."""

import json
import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.special import logit

from jaxvbnet import __version__
from jaxvbnet._api.network import Network
from jaxvbnet._data.frames import Data
from jaxvbnet._data.lags import choose_lags
from jaxvbnet._data.recordings import gather
from jaxvbnet._data.timeline import Step
from jaxvbnet._data.trends import detrended
from jaxvbnet._errors import InputError, check_choice, check_count
from jaxvbnet._model.design import Study
from jaxvbnet._model.kernels.base import Kernel
from jaxvbnet._model.kernels.choice import check_kernel, named_kernel, plain
from jaxvbnet._model.structure_prior import prior_odds
from jaxvbnet._model.terms.curves import TERMS
from jaxvbnet._pipeline.memory import Estimate, allowed_bytes
from jaxvbnet._pipeline.methods.base import METHODS, check_switch, choose_bends, choose_fitter, is_double
from jaxvbnet._pipeline.rounds import Rounds
from jaxvbnet._pipeline.stages.conclude import concluded
from jaxvbnet._pipeline.stages.extend import adapted
from jaxvbnet._pipeline.stages.prepare import prepared
from jaxvbnet._runtime.executors.choice import executor_for
from jaxvbnet._runtime.executors.processes import can_start_processes
from jaxvbnet._runtime.progress import progress_bar
from jaxvbnet._storage.checkpoint import Checkpoint, data_facts

if TYPE_CHECKING:
    from distributed import Client


def infer(
    y: Data,
    u: Data | None = None,
    method: Literal["search", "backward", "keb"] = "search",
    lags: int | Sequence[int] | None = None,
    dynamics: Literal["shared", "separate"] = "shared",
    allowed: ArrayLike | None = None,
    allowed_inputs: ArrayLike | None = None,
    seed: int = 0,
    *,
    kernel: Literal["tc", "dc", "ss"] | Kernel | None = None,
    required: ArrayLike | None = None,
    required_inputs: ArrayLike | None = None,
    noise: Literal["gaussian", "student"] | None = None,
    nonlinear: bool | None = None,
    average: bool | None = None,
    cautious: bool | None = None,
    detrend: Literal["linear", "difference"] | None = None,
    resample: Step | None = None,
    dt: float | None = None,
    integrator: Literal["quadrature", "sampling"] | None = None,
    accelerate: bool = True,
    tolerance: float = 1e-3,
    max_iterations: int = 500,
    screen: bool | None = None,
    dtype: DTypeLike = "float64",
    max_memory: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    processes: int | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> Network:
    """Infer which node drives which, and how, from time series.

    Args:
        y: A (samples, nodes) array or DataFrame. A list of them, or a 3-D array, is several experiments;
            the columns of DataFrames are matched by name. NaN marks a missing value.
        u: Known inputs, laid out like `y`. They act one sample later at the earliest.
        method: "search" weighs the evidence for each link. "backward" is the paper's Algorithm 2, and "keb" its
            baseline, kernel empirical Bayes.
        lags: The length of the impulse responses; by default an eighth of an experiment and at most 20, which the
            search doubles if the data show later responses. With separate dynamics it can be one number an experiment.
        dynamics: Whether the experiments share their impulse responses, or only their links.
        allowed: Booleans (nodes, nodes), as [target, source]; False forbids a link. The diagonal is
            ignored: a node may always depend on its own past.
        allowed_inputs: The same for the inputs, (nodes, inputs).
        seed: For the samplers. The same seed gives the same answer.
        kernel: The prior on the shape of a response, by name or from `jaxvbnet.kernels`. By default the search
            mixes shapes of several kinds, and the other methods use "tc".
        required: Booleans (nodes, nodes); True makes a link certain.
        required_inputs: The same for the inputs, (nodes, inputs).
        noise: "student" allows for outliers, spikes, and noise that differs between experiments. This and the next
            three are switched on for the search where its residuals call for them, unless you set them.
        nonlinear: Whether a link may bend: it then also holds an even and a saturating curve of its source.
        average: Whether probabilities are averaged over structures by sampling, in place of one structure's neighbours.
        cautious: Whether to discount the evidence, and allow for links that are faster than the sampling.
        detrend: Remove a straight line from each channel of each experiment, or take differences.
        resample: A time step, such as "15min" or 0.5, onto which frames with an index of times are put.
        dt: The time between samples, for data without times. It sets the unit of delays and frequencies.
        integrator: How to integrate over each link's decay: by "quadrature" (the default for "search"), or by
            Metropolis–Hastings "sampling" (the default for "backward"; only with the TC kernel).
        accelerate: False runs the paper's plain updates, which need hundreds of iterations a fit.
        tolerance: A fit ends when its bound has less than this left to gain, in nats.
        max_iterations: The limit for each fit.
        screen: Whether each node examines only a shortlist of sources, which a quick test of all pairs picks.
            By default large networks are screened.
        dtype: "float32" suits GPUs, and noisy data.
        max_memory: In gigabytes; by default what the machine has. Work that needs more is refused at the start.
        checkpoint: A file to which finished nodes are added. The same call resumes from it.
        processes: How many worker processes share the work; 1 keeps it in this one, on threads. By default a screened
            network of about 60 nodes or more gets one a core.
        client: A `dask.distributed.Client`, whose workers do the work.
        progress: Show a bar for long work, if standard error is a terminal.

    Raises:
        InputError: A `ValueError` that names what cannot be used, and why.

    Warns:
        InferenceWarning: If the data break the model's assumptions, a fit broke down or did not converge, a response
            was cut off, float32 is too coarse, or part of the data could not be used.
    """
    check_choice("method", method, METHODS)
    check_choice("dynamics", dynamics, ("shared", "separate"))
    check_switch("screen", screen)
    if detrend is not None:
        check_choice("detrend", detrend, ("linear", "difference"))
    asked = choose_bends(method, noise, nonlinear, average, cautious)
    chosen, given_kernel, separate = METHODS[method], named_kernel(kernel), dynamics == "separate"
    fitter = choose_fitter(method, given_kernel, integrator, accelerate, tolerance, max_iterations, seed)
    double, max_bytes = is_double(dtype), allowed_bytes(max_memory)
    recordings = detrended(gather(y, u, resample, dt), detrend)
    nodes, channels = len(recordings.nodes), len(recordings.channels)
    first_lags = choose_lags(recordings.samples, lags, separate)
    width = max(first_lags) * (TERMS if nonlinear else 1)
    screened = chosen.screens(channels, width) if screen is None else bool(screen)
    blocks, grows = len(first_lags) if separate else 1, lags is None and chosen.grows_lags

    estimate = Estimate(sum(recordings.samples), nodes, channels, width, blocks, screened)
    if processes is None:
        processes = estimate.processes(max_bytes) if screened and client is None and can_start_processes() else 1
    check_count("processes", processes, least=1)
    if processes > 1 and client is not None:
        raise InputError("give either processes or a client: a cluster has workers of its own")

    with ExitStack() as stack:
        workers = stack.enter_context(executor_for(client, max_bytes, int(processes)))
        estimate.check(max_bytes, workers.memory_limits(), processes)
        odds = prior_odds(recordings, allowed, allowed_inputs, required, required_inputs)
        data, flaws = prepared(recordings, despike=asked.student is not False)
        study = Study(data, odds, fitter, given_kernel, chosen.noise_rate, separate, screened, double, int(seed))
        check_kernel(fitter.kernel, max(first_lags))
        settings = {
            "method": method,
            "kernel": given_kernel,
            "lags": None if lags is None else first_lags,
            "dynamics": dynamics,
            "integrator": integrator,
            "seed": seed,
            "noise": asked.student,
            "nonlinear": asked.nonlinear,
            "average": asked.average,
            "cautious": asked.cautious,
            "accelerate": bool(accelerate),
            "tolerance": fitter.tolerance,
            "max_iterations": fitter.max_iterations,
            "screen": screened,
            "dtype": np.dtype(dtype).name,
        }
        told = settings | {"noise": noise, "detrend": detrend, "resample": resample and str(resample), "dt": dt}
        told = json.loads(json.dumps(told | {"version": __version__}, default=plain))
        store = None
        if checkpoint is not None:
            facts = data_facts(recordings, odds) | settings
            store = stack.enter_context(closing(Checkpoint(checkpoint, facts)))

        def fitted(study: Study, lags: tuple[int, ...]) -> Network:
            check_kernel(fitter.kernel, max(lags))
            if screen is None and study.data.terms > 1 and chosen.screens(channels, TERMS * max(lags)):
                study = replace(study, screened=True)
            with progress_bar(chosen.rounds(study) * nodes, "step", progress) as bar:
                fits = chosen.run(Rounds(study, lags, workers, store, bar))
            cutoff = logit(chosen.threshold)
            return Network(recordings.nodes, recordings.inputs, method, lags, cutoff, tuple(fits), told)

        return concluded(*adapted(study, first_lags, asked, flaws, grows, fitted), flaws, recordings)
