"""The joint model's compiled programs. Small networks share them, since each is padded to one of a few sizes.

A padded channel is white noise of a known variance, without links. A padded node adds a constant to the likelihood.
"""

import math
from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from jaxvbnet._data.spectra import BandSpectra
from jaxvbnet._joint.likelihood.expansion import Expansion, Screened, expansion, screened
from jaxvbnet._joint.likelihood.fit import JointFit, fit
from jaxvbnet._joint.likelihood.whittle import JointModel, Pairs
from jaxvbnet._joint.structure import JointPrior
from jaxvbnet._runtime.program import Program

White = Float[np.ndarray, " parameter"]
Places = Int[np.ndarray, " padded"]  # of a program's parameters among the model's; one past them for a padded node's

_fit, _expansion, _screened = Program(fit), Program(expansion), Program(screened)
_NODES, _INPUTS = (10, 13, 16, 20), (0, 2, 5, 10)  # beyond these, padding would cost more time than compiling
_ALL_CANDIDATES, _CANDIDATES_A_NODE = 400, 4  # beyond so many pairs, only the best by a quick score are examined
_FREE_A_NODE = 10  # most shapes have one parameter, so nearly all structures need no more
_ABSENT = -100.0  # the log variance of the noise that is added to a padded node


class JointPrograms:
    """Takes and returns everything without the padded channels."""

    def __init__(self, spectra: BandSpectra, prior: JointPrior) -> None:
        inputs = prior.channels - prior.nodes
        self.nodes = _next_of(_NODES, prior.nodes)
        channels = self.nodes + _next_of(_INPUTS, inputs)
        self.pair_places = self.nodes * channels + prior.most_causes * (self.nodes + 1)
        self._states = np.r_[: prior.nodes, self.nodes : self.nodes + inputs, channels : channels + prior.most_causes]
        periodogram = np.tile(np.eye(channels, dtype=complex), (len(spectra.omega), 1, 1))
        periodogram[:, *np.ix_(*[self._states[: prior.channels]] * 2)] = spectra.periodogram
        self._spectra = spectra._replace(periodogram=periodogram)
        self._constant = -spectra.counts.sum() * (self.nodes - prior.nodes)

    def link_places(self, links: int) -> int:
        size = 8 * math.ceil(min(4 * self.nodes, 3.5 * self.nodes + 10) / 8)
        while size < links:
            size = 8 * math.ceil(3 * size / 16)
        return size

    def candidate_places(self, model: JointModel) -> int:
        if self.pair_places <= _ALL_CANDIDATES:
            return self.pair_places
        return len(model.roots) + _CANDIDATES_A_NODE * self.nodes

    def fit(self, model: JointModel, start: White, needed: float, most: int) -> JointFit:
        *padded, places = self._padded(model, start, self._free(model))
        found, white = _fit(self._spectra, *padded, needed + self._constant, most), np.zeros(len(start) + 1)
        white[places] = found.white
        return found._replace(
            white=white[:-1],
            log_density=found.log_density - self._constant,
            log_evidence=found.log_evidence - self._constant,
        )

    def prepare_expansion(self, model: JointModel, white: White) -> None:
        """So that it compiles while the fit does."""
        candidates = Pairs(*np.zeros((2, self.candidate_places(model)), int))
        _expansion.prepare_ahead(self._spectra, *self._padded(model, white, self._free(model))[:2], candidates)

    def expansion(self, model: JointModel, white: White, candidates: Pairs) -> tuple[Expansion, Places]:
        """It keeps the program's own parameters."""
        *padded, places = self._padded(model, white, self._free(model))
        return _expansion(self._spectra, *padded, self._moved(candidates)), places

    def screened(self, model: JointModel, white: White, candidates: Pairs) -> Screened:
        found = _screened(self._spectra, *self._padded(model, white, model.free)[:2], self._moved(candidates))
        return found._replace(swaps=found.swaps[:, self._states])

    def _free(self, model: JointModel) -> Int[np.ndarray, " free"]:
        """The roots' columns that are not zero, filled up with others to one of two sizes."""
        used, size = np.any(model.roots, axis=1).ravel(), _FREE_A_NODE * self.nodes
        return np.sort(np.argsort(~used, kind="stable")[: size if used.sum() <= size else None])

    def _padded(
        self, model: JointModel, white: White, free: Int[np.ndarray, " free"]
    ) -> tuple[JointModel, White, Places]:
        kinds, nodes = model.log_sds.shape
        log_medians, log_sds = np.zeros((2, kinds, self.nodes))
        log_medians[1:] = _ABSENT
        log_medians[:, :nodes], log_sds[:, :nodes] = model.log_medians, model.log_sds
        of_variances = np.full(log_sds.shape, len(white))
        of_variances[:, :nodes] = np.arange(len(model.free), len(white)).reshape(kinds, nodes)
        padded = replace(model, links=self._moved(model.links), log_medians=log_medians, log_sds=log_sds, free=free)
        places = np.append(free, of_variances)
        return padded, np.append(white, 0)[places], places

    def _moved(self, pairs: Pairs) -> Pairs:
        return Pairs(self._states[pairs.targets], self._states[pairs.sources])


def _next_of(sizes: tuple[int, ...], count: int) -> int:
    return next((size for size in sizes if size >= count), count)
