"""The interface: an `Estimator` fits a `Problem`, and gives a `Candidate` for the answer."""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxvbnet._continuous.samples import Samples
from jaxvbnet._data.dataset import Dataset
from jaxvbnet._data.recordings import Recordings
from jaxvbnet._diagnostics.record import Diagnostics
from jaxvbnet._model.joint_terms import JointTerms
from jaxvbnet._model.specification import Specification
from jaxvbnet._recursive.order import Ordering, best_ordering
from jaxvbnet._regression.network_fit import NetworkFit
from jaxvbnet._regression.refits.extend import Choices, Fit, first_fit
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._thresholds import THRESHOLDS


@dataclass(frozen=True, eq=False)
class Problem:
    """The data, and what the user asked for."""

    recordings: Recordings
    dataset: Dataset
    plain: Specification  # before the data have called for any extension
    asked: Choices
    terms: JointTerms
    cutoff: float  # the log odds from which a link is reported
    double: bool  # the precision of the regression
    max_bytes: float
    record: dict[str, Any]  # the settings, for the result
    regress: Callable[[Dataset], Fit]  # on the workers, and into the checkpoint
    remarks: tuple[str, ...] = ()  # for the summary, on what was done to the data or the constraints
    begun: NetworkFit | None = None  # the fit of the first specification, if a sweep has made it

    @cached_property
    def first(self) -> NetworkFit:
        """The first regression. Its residuals guide the choice, and most estimators start from it."""
        return first_fit(self.dataset, self.plain, self.asked, self.regress(self.dataset), self.begun)

    @cached_property
    def samples(self) -> Samples:
        """The data at their own times."""
        return Samples.of(self.recordings, self.dataset)

    @cached_property
    def ordering(self) -> Ordering:
        """Of the nodes within one sample."""
        return best_ordering(self.dataset, self.plain.structure_prior, max(self.plain.lags))

    def first_scored_row(self, fit: NetworkFit) -> int:
        """Candidates are compared on the rows at which this regression has a full past."""
        return min(max(fit.design.lags), max(self.dataset.samples) // 2)


class Conclusion(NamedTuple):
    posterior: Posterior
    warnings: list[str]


class Candidate(abc.ABC):
    """A fitted model."""

    name: ClassVar[str]  # in a result's comparison

    @property
    def misfit(self) -> str | None:
        """Why it is not to be believed."""
        return None

    @abc.abstractmethod
    def predictive_score(self, first_row: int) -> float:
        """How well it would predict new data: its log density less one for each parameter (Akaike).

        It is the mean over the nodes' measured values, from `first_row` of each experiment on.
        """

    @abc.abstractmethod
    def conclusion(self) -> Conclusion:
        """Only the chosen candidate is asked for it."""


class Estimator(abc.ABC):
    """A kind of model, with its settings."""

    def inapplicable(self, problem: Problem) -> str | None:
        """Why it cannot be fitted. This must be quick."""
        return None

    @abc.abstractmethod
    def fit(self, problem: Problem) -> Candidate: ...


def misfit_of(model: str, log_odds: Float[np.ndarray, "node node"], checked: Diagnostics) -> str | None:
    """For a model that is meant to explain the dependence within one sample too."""
    nodes = len(log_odds)
    if np.count_nonzero(log_odds > 0) > THRESHOLDS.sparse_links * nodes:
        return f"{model} finds no sparse network"
    if np.count_nonzero(checked.coloured | checked.correlated) > max(THRESHOLDS.failing_nodes * nodes, 2):
        return f"{model} leaves a pattern in many nodes' residuals"
    return None
