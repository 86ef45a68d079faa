"""The model as a user states it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbnet._data.cycles.periods import CyclesOption, parsed
from jaxvbnet._data.transforms.logarithms import LogOption, stated_names
from jaxvbnet._errors import InputError, check_choice, check_switch
from jaxvbnet._model.joint_terms import JOINT_OPTIONS, JointTerms
from jaxvbnet._model.noise.registry import NOISES
from jaxvbnet._model.terms.registry import TERMS
from jaxvbnet._variational.kernels.base import Kernel
from jaxvbnet._variational.kernels.choice import named_kernel

ESTIMATORS = "regression", "recursive", "joint"


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """What you know or assume about the system, for `infer(y, u, model=...)`.

    Whatever you leave at None gets its default, or is chosen from the data.

    Separate dynamics, a kernel, `noise="student"` and `nonlinear=True` need a regression for each node. They rule out
    the joint model, and cannot be combined with forcing one of its terms on.

    Attributes:
        estimator: Fit this model on a grid of times, and weigh no other against it. "regression" predicts each node
            from the past of its sources. "recursive" adds links within one sample that form no loop, as in a plant
            with controllers. "joint" fits all nodes together, with whichever of its terms the evidence favours.
        lags: The length of the impulse responses. By default it is an eighth of an experiment and at most 20, and the
            search doubles it if the data show later responses. With separate dynamics, it can be a list with one
            number for each experiment. The joint model uses at most 8 of them, or 20 if the data show a late response.
        dynamics: Whether the experiments share their impulse responses ("shared"), or only their links ("separate").
            By default the search shares them, or gives their mean if the data show that they differ. The other methods
            follow the paper, which separates them.
        kernel: The prior on the shape of a response: "tc", "dc", "ss", or a `jaxvbnet.kernels.Kernel`. By default the
            search mixes shapes of several kinds, and the other methods use "tc".
        noise: "gaussian", or "student" to allow for outliers, spikes, values that are no measurements, and noise
            whose size changes. By default the search chooses from the data, and the other methods use "gaussian".
        nonlinear: Whether a link may be curved. It then also holds an even and a saturating function of its source.
            By default the search chooses from its residuals. The other methods are linear.
        fast_links: Whether a node or an input may act within one sample. This and the next three are the terms of the
            joint model. By default the search keeps each if the evidence favours it. True fits the joint model with
            that term, and False leaves the term out.
        hidden_causes: Whether unmeasured causes act on two or more nodes; or their number, up to 12. True fits at least
            one. Unless their number is given, at most four are found.
        sensor_noise: Whether each node is measured with white noise, which does not travel along its links.
        wandering_levels: Whether each node's measurement drifts in a random walk.
        continuous_time: Whether each value counts at the time when it was measured, in a linear system without delays.
            By default the search tries that model where the times are uneven or many values follow a gap, and keeps it
            if it predicts best. True always uses it, and False puts the samples on a grid.
        cycles: Periodic signals that are added to the channels, and are taken out before the links are inferred.
            By default the search takes out those for which the data, or the calendar, give clear evidence, and the
            other methods none. True looks for them under any method and accepts even odds; False takes out none.
            Or give the periods: numbers in the unit of the time step (seconds for dates), or for dates also durations
            such as "24h", "week" or "year". The harmonics are always chosen by their evidence.
        detrend: "linear" removes a straight line from each channel of each experiment, and "difference" takes
            differences.
        log: True models the logarithm of every node; or give the names of nodes and inputs. They must not be negative,
            and are never predicted to be. A channel with zeros is first shifted by a small amount, which the summary
            gives. Logarithms come before `detrend`. Predictions are in your units, and responses in logarithms.
        allowed: Booleans (nodes, nodes), as [target, source]. False forbids a link. The diagonal is ignored, since a
            node may always depend on its own past. A DataFrame is matched by name.
        allowed_inputs: The same for links from inputs, (nodes, inputs).
        required: Booleans (nodes, nodes). True makes a link certain.
        required_inputs: The same for links from inputs, (nodes, inputs).
    """

    estimator: Literal["regression", "recursive", "joint"] | None = None
    lags: int | Sequence[int] | None = None
    dynamics: Literal["shared", "separate"] | None = None
    kernel: Literal["tc", "dc", "ss"] | Kernel | None = None
    noise: Literal["gaussian", "student"] | None = None
    nonlinear: bool | None = None
    fast_links: bool | None = None
    hidden_causes: bool | int | None = None
    sensor_noise: bool | None = None
    wandering_levels: bool | None = None
    continuous_time: bool | None = None
    cycles: CyclesOption = None
    detrend: Literal["linear", "difference"] | None = None
    log: LogOption = None
    allowed: ArrayLike | None = None
    allowed_inputs: ArrayLike | None = None
    required: ArrayLike | None = None
    required_inputs: ArrayLike | None = None

    def __post_init__(self) -> None:
        choices = {"dynamics": ("shared", "separate"), "detrend": ("linear", "difference"), "noise": tuple(NOISES)}
        choices["estimator"] = ESTIMATORS
        for name, known in choices.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), known)
        for term in TERMS:
            check_switch(term.option, getattr(self, term.option))
        check_switch("continuous_time", self.continuous_time)
        JointTerms.of(self)
        named_kernel(self.kernel)
        parsed(self.cycles)
        stated_names(self.log)
        _check_estimator(self)

    def __repr__(self) -> str:
        return f"Model({', '.join(f'{name}={value!r}' for name, value in stated(self).items())})"


OPTIONS = tuple(field.name for field in fields(Model))


def stated(model: Model) -> dict[str, Any]:
    return {name: value for name in OPTIONS if (value := getattr(model, name)) is not None}


def merged(model: object, **keywords: Any) -> Model:  # noqa: ANN401
    """`model`, with the keywords of `infer` that it leaves open. One that it sets otherwise is an error."""
    if model is not None and not isinstance(model, Model):
        raise InputError(f"model must be a jaxvbnet.Model, such as Model(lags=10), not {model!r}")
    given, in_model = stated(Model(**keywords)), stated(model) if model else {}
    for name in (name for name in given if name in in_model):
        convert = named_kernel if name == "kernel" else lambda value: value
        if not _same(convert(given[name]), convert(in_model[name])):
            raise InputError(f"{name} is set in the model, and to another value as a keyword; give only one of the two")
    return replace(model or Model(), **given)


def _check_estimator(model: Model) -> None:
    """A term that is forced on must be one that the named estimator has."""
    has = {"regression": (), "recursive": ("fast_links",)}.get(model.estimator or "", JOINT_OPTIONS)
    clashes = [f"{name}={getattr(model, name)}" for name in JointTerms.of(model).forced if name not in has]
    clashes += ["continuous_time=True"] * bool(model.estimator and model.continuous_time)
    clashes += ["fast_links=False"] * (model.estimator == "recursive" and not JointTerms.of(model).allows("fast_links"))
    if clashes:
        raise InputError(f"estimator={model.estimator!r} cannot take {clashes[0]}; leave one of the two out")


def _same(one: Any, other: Any) -> bool:  # noqa: ANN401
    if isinstance(one, Kernel):
        return bool(one == other)
    if isinstance(one, pd.DataFrame) or isinstance(other, pd.DataFrame):  # its labels decide what a position means
        return isinstance(one, pd.DataFrame) and one.equals(other)
    return one is other or np.array_equal(one, other)
