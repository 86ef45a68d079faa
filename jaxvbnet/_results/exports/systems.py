"""The dynamics, for python-control."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from jaxvbnet._errors import InputError, check_choice, extra, named, warn
from jaxvbnet._results.exports.graphs import texts
from jaxvbnet._results.joint.tables import added_noise
from jaxvbnet._results.joint.transfers import predictor_matrices, system_matrices
from jaxvbnet._results.links.responses import transfer_of
from jaxvbnet._results.links.transfer import Form
from jaxvbnet._results.posterior import Posterior

_MOST_STATES = 10_000  # the matrices are dense


def to_control(
    posterior: Posterior,
    source: Hashable | None = None,
    target: Hashable | None = None,
    *,
    form: Form = "dsf",
    experiment: int = 0,
) -> Any:  # noqa: ANN401
    """One link as a `control.TransferFunction`, or without a link the whole network as a `control.StateSpace`.

    Both are in discrete time, for deviations from the usual levels. The whole network's outputs are the nodes. Its
    inputs are the known ones and then a noise for each node; as a "predictor", the nodes and then the known ones.

    Under the joint model, links within one sample give a feedthrough, and their loops are solved. The noises go on
    with one for each hidden cause, of variance one, and one for each row of `added_noise()`. The whole "predictor" is
    the steady Kalman filter, which takes the inputs of the present sample as known.
    """
    control, dt = extra("control", "export"), posterior.step(experiment)
    check_choice("form", form, ("dsf", "predictor"))
    names = {name: text.replace(".", "_") for name, text in texts(posterior.channels).items()}  # its rule
    if len(set(names.values())) < len(names):
        raise InputError("python-control allows no '.' in a name, and with '_' for it two names are alike; rename one")
    if (source is None) != (target is None):
        raise InputError("give both a source and a target for one link, or neither for the whole network")
    if any(fit.curved.size for fit in posterior.fits):
        warn("the network has curved links, and python-control gets only their best straight lines")
    if source is not None:
        link = transfer_of(posterior, source, target, form, experiment, draws=0)
        signal = f"noise {names[source]}" if source == target and form == "dsf" else names.get(source, source)
        return control.tf(
            link.forward[0], np.append(1, -link.feedback[0, 1:]), dt, inputs=signal, outputs=names[target]
        )

    nodes, lags = len(posterior.nodes), posterior.lags[experiment]
    if (broken := np.isnan(posterior.noise_sd)).any():
        raise InputError(
            f"the fit of {named(posterior.nodes, broken)} broke down, so the network's dynamics are unknown"
        )
    if nodes * lags > _MOST_STATES:
        raise InputError(f"the whole network needs {nodes * lags:,} states, over {_MOST_STATES:,}; export single links")
    signals = list(names.values())
    if form == "predictor":
        inputs, outputs = signals, [f"predicted {y}" for y in signals[:nodes]]
    else:
        added = added_noise(posterior)
        inputs = signals[nodes:] + [f"noise {name}" for name in [*signals[:nodes], *posterior.causes]]
        inputs += [f"{kind} {names[node]}" for kind, node in zip(added.kind, added.node, strict=True)]
        outputs = signals[:nodes]
    return control.ss(*_matrices(posterior, form, experiment), dt, inputs=inputs, outputs=outputs)


def _matrices(posterior: Posterior, form: Form, experiment: int) -> tuple[np.ndarray | int, ...]:
    if posterior.joint is not None:
        build = predictor_matrices if form == "predictor" else system_matrices
        return build(posterior.joint.system, posterior.operating_point.units)
    nodes, lags = len(posterior.nodes), posterior.lags[experiment]
    # State k of a node holds what the past has so far added to its value k samples from now.
    shift, first = np.kron(np.eye(nodes), np.eye(lags, k=1)), np.kron(np.eye(nodes), np.eye(1, lags))
    b = posterior.coefficients(experiment, range(len(posterior.channels))).swapaxes(1, 2).reshape(nodes * lags, -1)
    if form == "predictor":
        return shift, b, first, 0
    return shift + b[:, :nodes] @ first, np.hstack([b[:, nodes:], first.T]), first, 0
