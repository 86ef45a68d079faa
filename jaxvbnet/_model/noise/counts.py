"""What the robust noise comes to for nodes of events. These only describe a result, and cannot be asked for."""

from typing import ClassVar

from jaxvbnet._model.noise.base import Noise
from jaxvbnet._model.noise.student import Student
from jaxvbnet._model.residuals import Residuals


class Counts(Student):
    name: ClassVar = "counts"
    description: ClassVar = "the noise of counts"


class CountsAndStudent(Student):
    name: ClassVar = "counts and student"
    description: ClassVar = "the noise of counts for events and Student-t noise for other nodes"


def as_fitted(noise: Noise, residuals: Residuals) -> Noise:
    events = residuals.of_events[residuals.testable]
    if not isinstance(noise, Student) or not events.any():
        return noise
    return Counts() if events.all() else CountsAndStudent()
