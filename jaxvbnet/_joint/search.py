"""The search over joint structures: single links by their quadratic scores, and larger changes by refitting."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import chain

import numpy as np

from jaxvbnet._joint import proposals, starts
from jaxvbnet._joint.causes import is_local, without_lone_causes
from jaxvbnet._joint.fitting import Fitted, JointFitter, Responses
from jaxvbnet._joint.moves import Move, after, independent, neighbourhood
from jaxvbnet._joint.proposals import CLOSE, Proposal
from jaxvbnet._joint.structure import JointStructure, Pair
from jaxvbnet._runtime.executors.threads import each

_BETTER = 0.5  # nats; less is within the error of a fit
_WORTH_A_STEP = 2.0  # nats, for a step that only changes shapes
_MOST_STEPS, _MOST_FAILURES, _MOST_ROUNDS = 30, 3, 12
_FIRST_STEPS, _FAR_BEHIND = 3, 10.0  # after so many steps, a start that lags by so many nats a node is given up
_WORK, _WORK_A_NODE = 11_000, 300  # the budget, in the units of `Fitted.work`, so that no clock decides a result
_DENSE = 2  # links a node; with more, one more cause of all nodes is tried
_REMEMBERED = 4
_LINKS_A_NODE = 6  # on average; with more, the network is not sparse


class JointSearch:
    def __init__(self, fitter: JointFitter) -> None:
        self.fitter, self.prior = fitter, fitter.prior
        self._tried: set[object] = set()
        self._budget = _WORK + _WORK_A_NODE * self.prior.nodes
        self.around = lru_cache(_REMEMBERED)(partial(neighbourhood, fitter))

    def run(self, guess: Sequence[Pair] | None = None) -> Fitted:
        """Each round refits its proposals side by side, and takes the best. Other winners are proposed again."""
        best = self._first_optimum() if guess is None else self.climbed(starts.from_guess(self.fitter, guess))
        for _ in range(_MOST_ROUNDS):
            if (left := int(self._left() / np.mean([fit.work for fit in self.fitter.visited]))) < 1:
                break
            around = self.around(best)
            for offered in (
                proposals.of_terms(self.fitter, best, around, self._tried),
                chain(
                    proposals.of_links(self.prior, best, around),
                    proposals.of_causes_for_links(self.fitter, best, around),
                ),
            ):
                if (
                    winner := self._best_of([start for start in offered if start.name not in self._tried][:left], best)
                ) is not best:
                    best = self.climbed(winner, work=self._left())
                    break
            else:
                break
        return self.fitter.polished(best)

    def climbed(
        self, now: Fitted, steps: int = _MOST_STEPS, alternative: Fitted | None = None, work: float = np.inf
    ) -> Fitted:
        """Refit batches of promising moves. A batch that fails is halved, and a move that is to blame is given up.

        The climb ends early if it has spent its `work`, leads back to an `alternative`, or cannot come close.
        """
        failed: set[object] = set()
        spent, work = 0.0, min(work, self._budget * (0.15 if alternative else 0.7))
        for _ in range(steps):
            if not np.isfinite(now.score) or len(failed) >= _MOST_FAILURES or spent > work:
                break
            room = len(now.structure.links) < _LINKS_A_NODE * self.prior.nodes
            moves = [move for move in self.around(now).moves if move.subject not in failed and (room or move.removed)]
            batch = independent(moves, _BETTER, self.prior.nodes)
            gain = sum(move.gain for move in batch)
            if gain < _WORTH_A_STEP and all(move.removed == move.added for move in batch):
                break
            if alternative and (
                self._leads_to(after(now.structure, batch), alternative)
                or now.score + 3 * gain < alternative.score - CLOSE
            ):
                break
            dropped: list[Move] = []
            while (tried := self._fit(after(now.structure, batch), now, now.score)).score < now.score + _BETTER / 3:
                spent += tried.work
                if len(batch) == 1:
                    failed.add(batch[0].subject)
                    break
                sure = [move for move in batch if move.removed in (None, move.added)]
                fewer = sure if 0 < len(sure) < len(batch) else batch[: len(batch) // 2]
                batch, dropped = fewer, [move for move in batch if move not in fewer]
            else:
                failed |= {move.subject for move in dropped if len(dropped) == 1}
                now, spent = tried, spent + tried.work
        return now

    def _first_optimum(self) -> Fitted:
        """From no links, and again from a cause of all nodes, which links would otherwise imitate for good."""
        prior, empty = self.prior, starts.without_links(self.fitter)
        counts = sorted({prior.fewest_causes, max(prior.fewest_causes, min(prior.most_causes, 1))})
        with_causes = partial(starts.with_broad_causes, self.fitter, empty)
        begun = each(lambda count: self.climbed(with_causes(count), _FIRST_STEPS), counts)
        least = max(fit.score for fit in begun) - _FAR_BEHIND * prior.nodes
        best = max(each(self.climbed, [fit for fit in begun if fit.score >= least]), key=lambda fit: fit.score)
        for causes in range(counts[-1] + 1, prior.most_causes + 1):
            if not self._is_dense(best) or len(prior.causes(best.structure)) < causes - 1 or self._left() < 0:
                break
            if (other := self.climbed(with_causes(causes))).score < best.score:
                break
            best = other
        return best

    def _is_dense(self, fitted: Fitted) -> bool:
        """Whether its links may stand in for a further cause of all nodes, which they mostly do within one sample."""
        nodes, links = self.prior.nodes, fitted.structure.links
        shapes = [shape for (target, source), shape in links.items() if target != source < nodes]
        broad = any(
            len(reached) > nodes / 2 and not is_local(reached)
            for reached in self.prior.causes(fitted.structure).values()
        )
        return len(shapes) > _DENSE * nodes or (broad and self.prior.shapes.immediate[shapes].sum() > nodes / 2)

    def _left(self) -> float:
        return self._budget - sum(fit.work for fit in self.fitter.visited)

    def _best_of(self, offered: list[Proposal], best: Fitted) -> Fitted:
        results = each(partial(self._followed, best, self._left() / max(len(offered), 1) - 2 * best.work), offered)
        better = [
            (start.name, fit) for start, fit in zip(offered, results, strict=True) if fit.score > best.score + _BETTER
        ]
        winner, won = max((fit for _, fit in better), key=lambda fit: fit.score, default=best), dict(better)
        self._tried |= {start.name for start in offered if won.get(start.name, winner) is winner}
        if len(won) > 1:
            ranked = sorted(won.values(), key=lambda fit: -fit.score)
            together = self._fit(
                best.structure.merged([fit.structure for fit in ranked]),
                winner,
                winner.score,
                {
                    pair: response
                    for fit in reversed(ranked)
                    for pair, response in fit.responses.items()
                    if pair not in best.structure.links
                },
            )
            winner = max(winner, together, key=lambda fit: fit.score)
        return winner

    def _followed(self, best: Fitted, work: float, proposal: Proposal) -> Fitted:
        tried = self._fit(proposal.structure, best, best.score - max(proposal.reach, CLOSE), proposal.start)
        return (
            self.climbed(tried, alternative=best, work=work)
            if tried.score > best.score - proposal.reach and proposal.reach
            else tried
        )

    def _leads_to(self, structure: JointStructure, alternative: Fitted) -> bool:
        pruned, other = without_lone_causes(self.prior, structure), alternative.structure
        return pruned.links.keys() == other.links.keys() and pruned.added == other.added

    def _fit(self, structure: JointStructure, like: Fitted, needed: float, start: Responses | None = None) -> Fitted:
        structure = without_lone_causes(self.prior, structure)
        if len(self.prior.causes(structure)) < self.prior.fewest_causes:
            return replace(like, score=-np.inf)
        return self.fitter.fit(structure, like, needed, start)
