"""The joint model's compiled programs. Small networks share them, since each is padded to one of a few sizes.

A padded channel is white noise of a known variance, without links. It adds a constant to the likelihood.
"""

import math
from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from jaxvbnet._core.joint.expansion import Expansion, Screened, expansion, screened
from jaxvbnet._core.joint.fit import JointFit, fit
from jaxvbnet._core.joint.whittle import JointModel, Pairs
from jaxvbnet._data.spectra import BandSpectra
from jaxvbnet._model.joint.shapes import RANK
from jaxvbnet._model.joint.structure import JointPrior
from jaxvbnet._runtime.program import Program

White = Float[np.ndarray, " parameter"]

_fit, _expansion, _screened = Program(fit), Program(expansion), Program(screened)
_NODES, _INPUTS = (10, 13, 16, 20), (0, 2, 5, 10)  # beyond these, padding would cost more time than compiling
_ALL_CANDIDATES, _CANDIDATES_A_NODE = 400, 4  # beyond so many pairs, only the best by a quick score are examined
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
        self._constant = -spectra.counts.sum() * (channels - prior.channels)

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
        found = _fit(self._spectra, *self._padded(model, start), needed + self._constant, most)
        return found._replace(
            white=found.white[self._parameters(model)],
            log_density=found.log_density - self._constant,
            log_evidence=found.log_evidence - self._constant,
        )

    def prepare_expansion(self, model: JointModel, white: White) -> None:
        """So that it compiles while the fit does."""
        candidates = Pairs(*np.zeros((2, self.candidate_places(model)), int))
        _expansion.prepare_ahead(self._spectra, *self._padded(model, white), candidates)

    def expansion(self, model: JointModel, white: White, candidates: Pairs) -> Expansion:
        found = _expansion(self._spectra, *self._padded(model, white), self._moved(candidates))
        if len(own := self._parameters(model)) == len(found.slopes):
            return found
        return found._replace(
            slopes=found.slopes[own], precision=found.precision[np.ix_(own, own)], coupling=found.coupling[:, :, own]
        )

    def screened(self, model: JointModel, white: White, candidates: Pairs) -> Screened:
        found = _screened(self._spectra, *self._padded(model, white), self._moved(candidates))
        return found._replace(swaps=found.swaps[:, self._states])

    def _padded(self, model: JointModel, white: White) -> tuple[JointModel, White]:
        kinds, nodes = model.log_sds.shape
        log_medians, log_sds = np.zeros((2, kinds, self.nodes))
        log_medians[1:] = _ABSENT
        log_medians[:, :nodes], log_sds[:, :nodes] = model.log_medians, model.log_sds
        values = np.zeros(len(model.roots) * RANK + log_sds.size)
        values[self._parameters(model)] = white
        return replace(model, links=self._moved(model.links), log_medians=log_medians, log_sds=log_sds), values

    def _parameters(self, model: JointModel) -> Int[np.ndarray, " parameter"]:
        """Their places among the padded ones."""
        (kinds, nodes), of_links = model.log_sds.shape, len(model.roots) * RANK
        return np.append(np.arange(of_links), of_links + self.nodes * np.arange(kinds)[:, None] + np.arange(nodes))

    def _moved(self, pairs: Pairs) -> Pairs:
        return Pairs(self._states[pairs.targets], self._states[pairs.sources])


def _next_of(sizes: tuple[int, ...], count: int) -> int:
    return next((size for size in sizes if size >= count), count)
