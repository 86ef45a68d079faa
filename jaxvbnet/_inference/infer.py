"""The library's main entry point."""

from collections.abc import Sequence
from typing import Literal

from numpy.typing import ArrayLike
from scipy.special import logit

from jaxvbnet._inference.assembly import check_result, node_fit
from jaxvbnet._inference.constraints import log_prior_odds
from jaxvbnet._inference.kernel_choice import check_kernel, named_kernel
from jaxvbnet._inference.late_responses import longer_lags
from jaxvbnet._inference.methods import METHODS, check_choice, choose_fitter
from jaxvbnet._inference.problem import Problem, targets_of
from jaxvbnet._inference.runtime import check_memory, numerics
from jaxvbnet._kernels.base import Kernel
from jaxvbnet._network.network import Network
from jaxvbnet._recordings.lags import choose_lags
from jaxvbnet._recordings.products import lagged_products
from jaxvbnet._recordings.recordings import Data, gather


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
        lags: The length of the impulse responses; by default an eighth of an experiment and at most 20, which the
            search doubles if the data show later responses. With separate dynamics it can be one number an experiment.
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
    given_kernel, separate = named_kernel(kernel), dynamics == "separate"
    fitter = choose_fitter(method, given_kernel, integrator, accelerate, tolerance, max_iterations, seed)
    recordings = gather(y, u)
    first_lags = choose_lags(recordings.samples, lags, separate)
    check_memory(len(first_lags) if separate else 1, len(recordings.channels), max(first_lags))
    odds = log_prior_odds(recordings, allowed, allowed_inputs, required, required_inputs)

    def fitted(lags: tuple[int, ...]) -> Network:
        check_kernel(fitter.kernel, max(lags))
        chosen, products = METHODS[method], lagged_products(recordings, lags, separate, fitter.basis(max(lags)))
        targets = targets_of(products, odds, chosen.noise_prior(products.rows))
        answers = chosen.run(Problem(targets, products, fitter, given_kernel, progress))
        fits = tuple(node_fit(answer, target, products) for answer, target in zip(answers, targets, strict=True))
        return Network(recordings.nodes, recordings.inputs, method, lags, logit(chosen.threshold), fits)

    with numerics():
        network = fitted(first_lags)
        while lags is None and method == "search" and (longer := longer_lags(network, recordings, separate)):
            network = fitted(longer)
    check_result(network)
    return network
