"""What the signals really did, given measurements with gaps and added noise: one sparse least-squares problem."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from jaxvbnet._system.added_noise import ADDED_NOISES, SENSOR_NOISE, WANDERING_LEVELS
from jaxvbnet._system.linear_system import LinearSystem

Courses = Float[np.ndarray, "row sample signal"]

SENSOR, WANDERING = (1 + ADDED_NOISES.index(kind) for kind in (SENSOR_NOISE, WANDERING_LEVELS))  # in `variances`
_VAGUE = 100.0  # the variance of a signal in the first samples, which have no equation
_LEAST_VARIANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Smoother:
    """For one system. The variables are each signal plus its wandering level, and then those levels.

    Each noise is a linear function of them. Those that are not measured exactly are the unknowns.
    """

    system: LinearSystem
    measured: Float[np.ndarray, "sample signal"]  # NaN in gaps, and for hidden causes

    @property
    def cost(self) -> int:
        """The multiplications for one draw, roughly."""
        return 4 * self._factor.nnz if self._unknown.any() else 0

    def courses(self, rows: int = 1, rng: np.random.Generator | None = None) -> tuple[Courses, Courses]:
        """The signals and their levels: the posterior mean, or with `rng` draws, by perturbing each noise."""
        variables = np.zeros((len(self._unknown), rows))
        variables[: self.measured.size] = np.nan_to_num(self.measured).reshape(-1, 1)
        if self._unknown.any():
            unknowns, errors = self._problem
            wanted = errors[:, None] + (rng.standard_normal if rng else np.zeros)((len(errors), rows))
            variables[self._unknown] = self._factor.solve(unknowns.T @ wanted)
        sums, levels = variables.T.reshape(rows, 2, *self.measured.shape).swapaxes(0, 1)
        return sums - levels, levels

    @cached_property
    def _unknown(self) -> Bool[np.ndarray, " variable"]:
        present = self.system.variances[0] > 0
        unsure = np.isnan(self.measured) | present[SENSOR]
        return np.append(unsure, np.broadcast_to(present[WANDERING], self.measured.shape))

    @cached_property
    def _problem(self) -> tuple[sparse.csc_array, Float[np.ndarray, " noise"]]:
        """The noises, in their standard deviations, are `matrix @ unknowns − vector`."""
        system, (samples, signals), size = self.system, self.measured.shape, self.measured.size
        variances, every = system.variances[0], sparse.eye_array(size, format="csr")
        late = np.arange(samples) >= system.lags
        equations = every - sum(
            sparse.kron(sparse.diags_array(late * 1.0) @ sparse.eye_array(samples, k=-lag), system.at_lag(lag), "csr")
            for lag in range(system.lags + 1)
        )
        driving = np.where(late[:, None], np.where(variances[0] > 0, variances[0], 1), _VAGUE)  # an input has none
        steps = np.where(np.arange(samples)[:, None] > 0, variances[WANDERING], _VAGUE * (variances[WANDERING] > 0))
        sensors = variances[SENSOR] * ~np.isnan(self.measured)
        blocks = [[equations, -equations], [None, every - sparse.eye_array(size, k=-signals)], [every, None]]
        noises = np.ravel([driving, steps, sensors])
        weights = (noises > 0) / np.sqrt(np.maximum(noises, _LEAST_VARIANCE))
        matrix = (sparse.diags_array(weights) @ sparse.block_array(blocks)).tocsc()

        values = np.nan_to_num(self.measured).ravel()
        known = np.pad(values, (0, size)) * ~self._unknown
        vector = weights * np.pad(values, (2 * size, 0)) - matrix @ known
        unknowns = matrix[:, self._unknown].tocsr()
        unknowns.eliminate_zeros()
        involved = np.diff(unknowns.indptr) > 0
        return unknowns[involved].tocsc(), vector[involved]

    @cached_property
    def _factor(self) -> SuperLU:
        unknowns, _ = self._problem
        symmetric = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        return splu((unknowns.T @ unknowns).tocsc(), **symmetric)
