"""The library's main entry point."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Literal

from numpy.typing import ArrayLike, DTypeLike

from jaxvbnet._api.begin import begin
from jaxvbnet._api.network import Network
from jaxvbnet._api.options import Options
from jaxvbnet._data.frames import Data
from jaxvbnet._data.timeline import Step
from jaxvbnet._model.model import Model
from jaxvbnet._variational.kernels.base import Kernel

if TYPE_CHECKING:
    from distributed import Client


def infer(
    y: Data,
    u: Data | None = None,
    method: Literal["search", "backward", "keb"] = Options.method,
    lags: int | Sequence[int] | None = None,
    dynamics: Literal["shared", "separate"] | None = None,
    allowed: ArrayLike | None = None,
    allowed_inputs: ArrayLike | None = None,
    seed: int = Options.seed,
    *,
    model: Model | None = None,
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
    accelerate: bool = Options.accelerate,
    tolerance: float = Options.tolerance,
    max_iterations: int = Options.max_iterations,
    screen: bool | None = None,
    dtype: DTypeLike = Options.dtype,
    max_memory: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    processes: int | None = None,
    client: "Client | None" = None,
    progress: bool = Options.progress,
) -> Network:
    """Infer which node drives which, and how, from time series.

    `infer(y)` is enough for most data. It takes out cycles, and weighs a regression for each node, with or without
    links within one sample, against a joint model with hidden causes, sensor noise and wandering levels. Where the
    order in time says little, it finds pairs by their partial correlations. Uneven times are modelled, by a system in
    continuous time, if that predicts better than a grid. `Network.summary` says which model it used, and what it found.

    What you know about the system goes in `model`. The keywords `lags`, `dynamics`, `kernel`, `noise`, `nonlinear`,
    `detrend`, `allowed`, `allowed_inputs`, `required` and `required_inputs` mean the same as the fields of `Model`.
    You may combine them with a model, but not set one option to two values.

    Args:
        y: A (samples, nodes) array or DataFrame. A list of them, or a 3-D array, is several experiments. The columns
            of DataFrames are matched by name, and unnamed columns become y0, y1 and so on. NaN marks a missing value.
            A MultiIndex of entity and time gives an experiment for each entity. xarray and polars objects are read by
            the names of their dimensions and columns.
        u: Known inputs, laid out like `y`. They may act within the same sample, and must not react to the nodes.
            In the plain regression they act one sample later at the earliest.
        method: "search" weighs the evidence for each link. "backward" is the paper's Algorithm 2, and "keb" its
            baseline, kernel empirical Bayes.
        seed: For the sampler, for averaging, and for the joint model's draws of missing values. The same seed gives
            the same answer.
        model: A `Model`: lags, noise, logarithms, cycles, the joint model's terms, and forbidden or required links.
        average: Whether the regression averages its probabilities over structures by sampling. By default it does so if
            the residuals of its first fit fail a test. True rules out the joint model.
        cautious: Whether the regression's evidence is tempered by rules of thumb. By default it is for nodes whose
            noise is correlated, where the joint model is not used. True tempers all nodes and rules out the joint
            model; False tempers none. With either, pairs never come from partial correlations alone.
        resample: A time step, such as "15min" or 0.5. Rows with an index of times are averaged onto this grid,
            and their times are then not modelled.
        dt: The time between samples, for data without times. It sets the unit of delays and frequencies.
        integrator: How to integrate over each link's decay: by "quadrature" (the default for "search"), or by
            Metropolis–Hastings "sampling" (the default for "backward"; only with the TC kernel). "keb" takes neither.
        accelerate: False runs the paper's plain updates, which need hundreds of iterations a fit, and the TC kernel.
        tolerance: A regression's fit ends when its bound has less than this left to gain, in nats.
        max_iterations: The limit for each such fit.
        screen: Whether each node examines only a shortlist of sources, which a quick test of all pairs picks.
            By default large networks are screened.
        dtype: "float32" suits GPUs, and noisy data.
        max_memory: In gigabytes; by default what the machine has. Work that needs more is refused at the start.
        checkpoint: A file to which finished nodes are added. The same call resumes from it. The joint search is added
            only once it has ended.
        processes: How many worker processes share the work; 1 keeps it in this one, on threads. By default a screened
            network of about 60 nodes or more gets one for each core. On a GPU it is ignored, with a warning.
        client: A `dask.distributed.Client`, whose workers do the work.
        progress: Show a bar for long work, if standard error is a terminal, and say when a checkpoint is resumed.

    Raises:
        InputError: If the data or the options cannot be used. It names the place (rows count from 0) and the cause.

    Warns:
        InferenceWarning: If no model fits, the residuals fail a test, a fit broke down or did not converge, a response
            was cut off, float32 is too coarse, or part of the data could not be used.
    """
    arguments = locals().copy()
    with ExitStack() as stack:
        return Network(begin(stack, **arguments).posterior())
