"""What the rest of the library needs from a term."""

import abc
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, Self

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jaxvbnet._data.dataset import Dataset
from jaxvbnet._model.link_prior import ShapeFamily

if TYPE_CHECKING:
    from jaxvbnet._model.residuals import Residuals

Values = Float[np.ndarray, "*sample channel"]


class Term(eqx.Module):
    """Further functions of each source, which a link may hold beside the source itself."""

    name: ClassVar[str]  # in stored files, so it must never change
    option: ClassVar[str]  # the field of `Model` that forces the term on or off
    description: ClassVar[str]  # for `summary()`
    functions: ClassVar[int]  # of each channel

    @classmethod
    @abc.abstractmethod
    def is_indicated(cls, residuals: "Residuals") -> bool:
        """Whether the residuals of a fit call for this term."""

    @classmethod
    @abc.abstractmethod
    def fitted(cls, dataset: Dataset) -> Self: ...

    @abc.abstractmethod
    def regressors(self, x: Values) -> list[Values]:
        """Each function of the standardised channels."""

    @abc.abstractmethod
    def link_prior(self, family: ShapeFamily) -> ShapeFamily:
        """The prior on a link's responses, extended to those of the functions."""

    @abc.abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """What a saved result holds. The keys must never change."""

    @classmethod
    @abc.abstractmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self: ...


def columns_a_channel(terms: Iterable[Term | type[Term]]) -> int:
    return 1 + sum(term.functions for term in terms)


def with_terms(x: Values, terms: Sequence[Term]) -> Float[np.ndarray, "*sample column"]:
    """The channels, and beside them each function of all channels in turn."""
    return np.concatenate([x, *(part for term in terms for part in term.regressors(x))], axis=-1) if terms else x
