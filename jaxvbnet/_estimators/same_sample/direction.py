"""What tells the direction of a link within one sample: skewness, and dependence that time cannot reverse."""

import numpy as np
from jaxtyping import Float
from scipy.special import digamma

from jaxvbnet._data.spectra import BandSpectra

_BLOCKS, _SHORTEST_BLOCK = 30, 10
_NEGATIVE = -0.3  # skewness; activity is mostly bounded below, and a saturating sensor can hide a mild positive skew
_GROUPS, _FREQUENCIES_A_NODE = 8, 4


def skew_scores(series: Float[np.ndarray, "sample node"]) -> Float[np.ndarray, "node node"]:
    """Hyvärinen and Smith's `ρ E[x²y − xy²]` in standard errors, as [y, x]. It is positive if x drives y."""
    turned = series * np.where(np.mean(series**3, axis=0) < _NEGATIVE, -1, 1)
    signs, blocks = np.sign(turned.T @ turned), min(_BLOCKS, len(series) // _SHORTEST_BLOCK)
    if blocks < 3:
        return np.zeros(signs.shape)
    sums, squares = np.zeros((2, *signs.shape))
    for block in np.array_split(turned, blocks):
        moments = signs * (block.T @ block**2) / len(block)
        sums, squares = sums + moments - moments.T, squares + (moments - moments.T) ** 2
    return sums / np.sqrt(np.maximum(squares - sums**2 / blocks, 1e-24) * blocks / (blocks - 1))


def irreversible_share(spectra: BandSpectra) -> float:
    """The part of the channels' mutual information that lies in the phase of their cross-spectra.

    It would change if time ran backwards. Both parts are corrected for their bias. NaN if the record is too short.
    """
    counts, periodogram = spectra.counts[1:], spectra.periodogram[1:]
    channels = periodogram.shape[1]
    if counts.sum() < channels + 1:
        return np.nan
    groups = int(np.clip(counts.sum() // (_FREQUENCIES_A_NODE * channels), 1, _GROUPS))
    levels = np.exp(np.log(np.diagonal(periodogram, axis1=1, axis2=2).real).mean(axis=1))
    places, rank = ((np.cumsum(counts) - counts / 2) / counts.sum() * groups).astype(int), np.arange(channels)
    in_phase = total = 0.0
    for in_group in (places == group for group in range(groups)):
        count, spectrum = (
            counts[in_group].sum(),
            np.tensordot(counts[in_group] / levels[in_group], periodogram[in_group], 1),
        )
        sd = np.sqrt(spectrum.diagonal().real)
        coherency = spectrum / np.outer(sd, sd)
        total += count * (np.sum(digamma(count - rank) - digamma(count)) - np.linalg.slogdet(coherency)[1])
        in_phase += count * (np.sum(digamma(count - rank / 2) - digamma(count)) - np.linalg.slogdet(coherency.real)[1])
    return 1 - in_phase / total if total > 0 else np.nan
