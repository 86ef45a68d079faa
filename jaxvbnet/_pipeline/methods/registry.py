"""The methods, by name."""

from jaxvbnet._pipeline.methods.backward import Backward
from jaxvbnet._pipeline.methods.base import Method
from jaxvbnet._pipeline.methods.keb import KernelEmpiricalBayes
from jaxvbnet._pipeline.methods.search import Search

METHODS: dict[str, Method] = {method.name: method for method in (Search(), Backward(), KernelEmpiricalBayes())}
