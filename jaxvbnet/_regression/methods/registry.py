"""The methods, by name."""

from jaxvbnet._regression.methods.backward import Backward
from jaxvbnet._regression.methods.base import Method
from jaxvbnet._regression.methods.keb import KernelEmpiricalBayes
from jaxvbnet._regression.methods.search import Search

METHODS: dict[str, Method] = {method.name: method for method in (Search(), Backward(), KernelEmpiricalBayes())}
