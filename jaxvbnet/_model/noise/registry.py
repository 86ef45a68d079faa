"""The noise models, by name."""

from jaxvbnet._model.noise.base import Noise
from jaxvbnet._model.noise.counts import Counts, CountsAndStudent
from jaxvbnet._model.noise.gaussian import Gaussian
from jaxvbnet._model.noise.student import Student

NOISES: dict[str, Noise] = {noise.name: noise for noise in (Gaussian(), Student())}
FITTED_NOISES = NOISES | {noise.name: noise for noise in (Counts(), CountsAndStudent())}  # that a result can have
PLAIN_NOISE = NOISES[Gaussian.name]
ROBUST_NOISE = NOISES[Student.name]  # where the data have spikes, or are too few to test
