"""A ratio of short polynomials with a delay, fitted to many impulse responses at once."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex, Float, Int

from jaxvbnet._results.links.transfer import Transfer

_ITERATIONS = 12
_RIDGE = 1e-12  # for a response that fewer coefficients fit exactly


@dataclass(frozen=True, eq=False)
class Rational:
    """`q^−delay · numerator / denominator`, where coefficient `k` multiplies `q^−k`."""

    delays: Int[np.ndarray, " row"]
    numerators: Float[np.ndarray, "row zero+1"]
    denominators: Float[np.ndarray, "row pole+1"]  # they begin with one
    errors: Float[np.ndarray, " row"]  # the norm of the impulse response's error, over that of the response

    @classmethod
    def fitted(
        cls, impulses: Float[np.ndarray, "row sample"], delays: Int[np.ndarray, " row"], poles: int, zeros: int
    ) -> "Rational":
        """Stable, and with each response's own gain. By the iteration of Sanathanan and Koerner, from no poles.

        The responses must have died out, so that their discrete Fourier transforms are their frequency responses.
        """
        rows, samples = impulses.shape
        sizes = np.maximum(np.linalg.norm(impulses, axis=1, keepdims=True), 1e-300)
        angles = 2 * np.pi * np.fft.rfftfreq(samples)
        weights = np.sqrt(np.where((angles == 0) | (angles == np.pi), 1, 2) / samples)  # by Parseval's theorem
        wanted = np.fft.rfft(impulses / sizes) * np.exp(1j * np.outer(delays, angles))
        waves, gains = np.exp(-1j * np.outer(np.arange(max(poles, zeros) + 1), angles)), wanted[:, :1].real
        # The gain decides the numerator's first coefficient, which leaves `wanted − gain ≈ unknowns @ columns`.
        feedback = gains[:, None] - wanted[:, None] * waves[1 : poles + 1]
        columns = np.concatenate([feedback, np.tile(waves[1 : zeros + 1] - 1, (rows, 1, 1))], axis=1)
        best = cls(
            delays, gains * np.eye(1, zeros + 1), np.tile(np.eye(1, poles + 1), (rows, 1)), np.full(rows, np.inf)
        )
        a, b = best.denominators.copy(), best.numerators.copy()
        for _ in range(_ITERATIONS + 1 if poles else 2):
            below = a @ waves[: poles + 1]
            below += 1e-12 * (below == 0)
            errors = np.linalg.norm(weights * (wanted - b @ waves[: zeros + 1] / below), axis=1)
            better = (errors < best.errors) & (np.abs(roots(a)) < 1).all(axis=1)
            for kept, new in [(best.numerators, b), (best.denominators, a), (best.errors, errors)]:
                kept[better] = new[better]
            unknowns = _least_squares(columns * (weights / below)[:, None], (wanted - gains) * weights / below)
            a, later = np.column_stack([np.ones(rows), unknowns[:, :poles]]), unknowns[:, poles:]
            b = np.column_stack([gains[:, 0] * a.sum(axis=1) - later.sum(axis=1), later])
        return cls(delays, best.numerators * sizes, best.denominators, best.errors)

    def impulse(self, samples: int) -> Float[np.ndarray, " sample"]:
        """Of the first row."""
        b, a = np.pad(self.numerators[0], (int(self.delays[0]), 0)), self.denominators[0]
        size = max(len(b), len(a))
        transfer = Transfer(np.pad(b, (0, size - len(b)))[None], np.pad(-a[1:], (1, size - len(a)))[None])
        return transfer.impulse(samples)[0]

    def row(self, number: int) -> "Rational":
        return Rational(*(part[[number]] for part in vars(self).values()))


def roots(coefficients: Float[np.ndarray, "row order+1"]) -> Complex[np.ndarray, "row order"]:
    """In `z`, the largest first; of a conjugate pair, the upper one first."""
    rows, order = coefficients[:, 1:].shape
    if not order:
        return np.zeros((rows, 0), complex)
    companion, first = np.tile(np.eye(order, k=-1), (rows, 1, 1)), coefficients[:, :1]
    companion[:, 0] = -coefficients[:, 1:] / np.where(first == 0, 1e-12 * np.abs(coefficients).max(), first)
    found = np.linalg.eigvals(companion).astype(complex)
    return np.take_along_axis(found, np.lexsort((-found.imag, -np.abs(found))), axis=1)


def _least_squares(
    columns: Complex[np.ndarray, "row unknown point"], values: Complex[np.ndarray, "row point"]
) -> Float[np.ndarray, "row unknown"]:
    real = np.ascontiguousarray(columns).view(float)
    products = real @ real.swapaxes(1, 2)
    products += (_RIDGE * np.trace(products, axis1=1, axis2=2) + 1e-300)[:, None, None] * np.eye(columns.shape[1])
    return np.linalg.solve(products, real @ np.ascontiguousarray(values).view(float)[:, :, None])[:, :, 0]
