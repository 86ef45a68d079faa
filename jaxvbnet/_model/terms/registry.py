"""The terms that a model can hold."""

from jaxvbnet._model.terms.base import Term
from jaxvbnet._model.terms.curves import Curves

TERMS: tuple[type[Term], ...] = (Curves,)
