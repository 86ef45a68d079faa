"""The paper's baseline: backward selection by kernel empirical Bayes."""

from jaxvbnet._core.fitter import Fitter
from jaxvbnet._errors import InputError
from jaxvbnet._pipeline.methods.backward import Backward
from jaxvbnet._pipeline.methods.base import FitOptions


class KernelEmpiricalBayes(Backward):
    name = "keb"
    noise_rate = 1e-6

    def fitter(self, options: FitOptions) -> Fitter:
        if options.integrator is not None or not options.accelerate:
            raise InputError("'keb' maximises over the decay: it has no integrator, and no plain updates")
        from jaxvbnet._core.empirical_bayes import EmpiricalBayes  # only this method waits for optax to be imported

        return EmpiricalBayes(options.kernel, options.tolerance, options.max_iterations)
