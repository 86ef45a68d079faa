"""The time step of a result, for words and axes in the units that people read."""

from jaxvbnet._data.dates.durations import TimeStep
from jaxvbnet._results.posterior import Posterior


class Clock(TimeStep):
    @classmethod
    def of(cls, posterior: Posterior, experiment: int = 0) -> "Clock":
        return cls(posterior.step(experiment), posterior.operating_point.dated)
