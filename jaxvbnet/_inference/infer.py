"""The library's main entry point."""

from collections.abc import Sequence
from typing import Literal

import jax
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from jaxvbnet._inference.assembly import check_result, node_fit
from jaxvbnet._inference.constraints import log_prior_odds
from jaxvbnet._inference.kernel_choice import check_kernel, named_kernel
from jaxvbnet._inference.methods import METHODS, check_choice, choose_fitter
from jaxvbnet._inference.problem import Problem, Target
from jaxvbnet._inference.runtime import check_memory, numerics
from jaxvbnet._kernels.base import Kernel
from jaxvbnet._network.network import Network
from jaxvbnet._recordings.lags import choose_lags
from jaxvbnet._recordings.products import lagged_products
from jaxvbnet._recordings.recordings import Data, gather
from jaxvbnet._variational.regression import Regression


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
    integrator: Literal["quadrature", "sampling"] | None = None,
    accelerate: bool = True,
    tolerance: float = 1e-3,
    max_iterations: int = 500,
    progress: bool = True,
) -> Network:
    """Infer which node drives which, and how, from evenly sampled time series.

    Args:
        y: A (samples, nodes) array or DataFrame. A list of them, or a 3-D array, is several experiments;
            the columns of DataFrames are matched by name.
        u: Known inputs, laid out like `y`. They act one sample later at the earliest.
        method: "search" weighs the evidence for each link. "backward" is the paper's Algorithm 2, and "keb" its
            baseline, kernel empirical Bayes.
        lags: The length of the impulse responses; by default an eighth of an experiment, and at most 20.
            With separate dynamics it can also be one number for each experiment.
        dynamics: Whether the experiments share their impulse responses, or only their links.
        allowed: Booleans (nodes, nodes), as [target, source]; False forbids a link. The diagonal is
            ignored: a node may always depend on its own past.
        allowed_inputs: The same for the inputs, (nodes, inputs).
        seed: For the sampler. The same seed gives the same answer.
        kernel: The prior on the shape of a response, by name or from `jaxvbnet.kernels`. By default the search
            mixes shapes of several kinds, and the other methods use "tc".
        required: Booleans (nodes, nodes); True makes a link certain.
        required_inputs: The same for the inputs, (nodes, inputs).
        integrator: How to integrate over each link's decay: by "quadrature" (the default for "search"), or by
            Metropolis–Hastings "sampling" (the default for "backward"; only with the TC kernel).
        accelerate: False runs the paper's plain updates, which need hundreds of iterations a fit.
        tolerance: A fit ends when its bound has less than this left to gain, in nats.
        max_iterations: The limit for each fit.
        progress: Show a bar for long work, if standard error is a terminal.

    Raises:
        InputError: A `ValueError` that names what cannot be used, and why.

    Warns:
        InferenceWarning: If a fit did not converge, a response was cut off, or part of the data could not be used.
    """
    check_choice("method", method, METHODS)
    check_choice("dynamics", dynamics, ("shared", "separate"))
    chosen, given_kernel, separate = METHODS[method], named_kernel(kernel), dynamics == "separate"
    fitter = choose_fitter(method, given_kernel, integrator, accelerate, tolerance, max_iterations, seed)
    recordings = gather(y, u)
    lags = choose_lags(recordings.samples, lags, separate)
    check_memory(len(lags) if separate else 1, len(recordings.channels), max(lags))

    with numerics():
        check_kernel(fitter.kernel, max(lags))
        products = lagged_products(recordings, lags, separate, fitter.basis(max(lags)))
        odds = log_prior_odds(recordings, products.scale > 0, allowed, allowed_inputs, required, required_inputs)
        gram = jax.device_put(products.gram)
        rows, noise_prior = float(products.rows), chosen.noise_prior(products.rows)
        # All targets get equally many links, the possible ones first, so that one program serves them all.
        offered = np.argsort(odds == -np.inf, axis=1, kind="stable")[:, : np.sum(odds > -np.inf, axis=1).max()]

        targets = []
        for target, channels in enumerate(offered):
            cross, energy = products.cross[target, channels], products.energy[target]
            regression = Regression(gram, cross, energy, rows, products.lags, channels, noise_prior)
            from_node = (channels < len(recordings.nodes)) & (channels != target)
            targets.append(Target(regression, odds[target, channels], from_node))
        answers = chosen.run(Problem(targets, fitter, given_kernel, progress))

    fits = [node_fit(answer, target, offered[target], products) for target, answer in enumerate(answers)]
    network = Network(recordings.nodes, recordings.inputs, method, lags, logit(chosen.threshold), tuple(fits))
    check_result(network)
    return network
