"""The paper's baseline: backward selection by kernel empirical Bayes."""

from jaxvbnet._errors import InputError
from jaxvbnet._regression.methods.backward import Backward
from jaxvbnet._regression.methods.base import FitOptions
from jaxvbnet._variational.fitter import Fitter


class KernelEmpiricalBayes(Backward):
    name = "keb"
    noise_rate = 1e-6

    def fitter(self, options: FitOptions) -> Fitter:
        if options.integrator is not None or not options.accelerate:
            raise InputError("'keb' maximises over the decay: it has no integrator, and no plain updates")
        from jaxvbnet._variational.empirical_bayes import (
            EmpiricalBayes,  # only this method waits for optax to be imported
        )

        return EmpiricalBayes(options.kernel, options.tolerance, options.max_iterations)
