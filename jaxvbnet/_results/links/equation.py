"""One node's equation, for the posterior mean and for draws, whichever model was fitted."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from jaxvbnet._results.links.transfer import Form, Transfer
from jaxvbnet._results.posterior import Posterior

_ONSET_ERRORS, _ONSET_SHARE = 3, 0.1  # a response has begun at so many standard errors, and this share of its peak


@dataclass(frozen=True, eq=False)
class Equation:
    """In the user's units, from lag 0. The sources are channels, and after those the hidden causes."""

    target: int
    sources: Int[np.ndarray, " kept"]
    terms: Int[np.ndarray, " kept"]
    responses: Float[np.ndarray, "row kept lag"]  # the estimate, then the same draws on every call
    errors: Float[np.ndarray, "kept lag"]  # standard errors; a regression has them from the draws

    @classmethod
    def of(cls, posterior: Posterior, target: int, experiment: int = 0, draws: int = 0) -> "Equation":
        fit, block, rng = posterior.fits[target], posterior.block(experiment), np.random.default_rng(0)
        if (joint := posterior.joint) is not None:
            links = np.flatnonzero(joint.system.targets == target)
            sources, units = joint.system.sources[links], posterior.link_units[links, None]
            rows = np.concatenate([joint.system.responses[None, links], joint.drawn_responses(links, draws, rng)])
            return cls(target, sources, np.zeros_like(sources), rows * units, joint.response_sds[links] * units)
        rows = np.concatenate([fit.responses[None], *([fit.drawn(draws, rng)[0]] if draws else [])])
        rows = np.pad(rows[:, :, block, : posterior.lags[experiment]], [(0, 0), (0, 0), (1, 0)])
        return cls(target, fit.sources, fit.terms, rows, rows[1:].std(axis=0) if draws else np.zeros_like(rows[0]))

    def transfer(self, source: int, form: Form) -> Transfer:
        """`Q = F_ij / (1 − F_ii)`, `P` likewise, and for a node with itself `H = q⁻¹ / (1 − F_ii)`."""
        forward, own_past = (
            self.responses[:, (self.sources == end) & (self.terms == 0)].sum(axis=1) for end in (source, self.target)
        )
        if form == "predictor":
            return Transfer(forward, np.zeros_like(own_past))
        return Transfer(
            np.tile(np.eye(1, own_past.shape[1], 1), (len(own_past), 1)) if source == self.target else forward, own_past
        )

    def onset(self, source: int) -> int:
        """The first lag at which the response is clearly not zero."""
        sizes, errors = np.abs(self.responses[0, self.sources == source]), self.errors[self.sources == source]
        clear = (sizes > _ONSET_ERRORS * errors) & (sizes >= _ONSET_SHARE * sizes.max())
        return int((clear | (sizes == sizes.max())).any(axis=0).argmax())
