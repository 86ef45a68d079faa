"""Random numbers that several generators need."""

import numpy as np
from jaxtyping import Float

from jaxvbnet._errors import check_count
from jaxvbnet._simulation.state_space import Seed


def generator(seed: Seed) -> np.random.Generator:
    if not isinstance(seed, np.random.Generator):
        check_count("seed", seed, least=0)
    return np.random.default_rng(seed)


def signed_uniform(rng: np.random.Generator, sizes: tuple[float, float], count: int) -> Float[np.ndarray, " count"]:
    return rng.choice([-1, 1], count) * rng.uniform(*sizes, count)
