"""The search over joint structures: single links by their quadratic scores, and larger changes by refitting."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxvbnet._model.joint.shapes import LAGS, shapes
from jaxvbnet._model.joint.structure import Structure
from jaxvbnet._pipeline.joint.causes import suspects, with_cause, without_lone_causes
from jaxvbnet._pipeline.joint.fitting import Fitted, JointFitter, Responses
from jaxvbnet._pipeline.joint.moves import Move, Neighbourhood, neighbourhood

_BETTER = 0.3  # nats; less is within the error of a fit
_BATCH_SHARE = 0.15  # of the best move's gain; weaker moves wait until the stronger ones have been refitted
_MOST_STEPS, _MOST_FAILURES, _MOST_ROUNDS = 40, 3, 8
_CLOSE = 8.0  # nats; a rival that is further behind changes no probability
_REPAIRABLE = 15.0  # nats for each node that a new cause reaches: what better shapes and fewer links may regain
_SUSPECTS = 6  # in each round
_LINKS_A_NODE = 6  # on average; with more, the network is not sparse


class JointSearch:
    def __init__(self, fitter: JointFitter) -> None:
        self.fitter, self.prior = fitter, fitter.prior
        self._tried: set[object] = set()
        self._latest: tuple[Fitted, Neighbourhood] | None = None

    def run(self) -> Fitted:
        """From no links, and again from a cause of all nodes, which links would otherwise imitate for good."""
        prior, known = self.prior, shapes()
        everyone = np.flatnonzero(prior.varies).tolist()
        lagged = int(np.argmax(np.linalg.matrix_rank(known.roots) * ~known.immediate * ~known.own))
        links = {(node, node): known.first_own + 2 for node in everyone}
        links |= {(target, source): lagged for target, source in np.argwhere(prior.log_odds == np.inf).tolist()}
        empty = self.fitter.fit(Structure(links, tuple(forced is not False for forced in prior.added)), None)
        starts = [empty] * (not prior.fewest_causes)
        for _ in range(max(prior.fewest_causes, min(prior.most_causes, 1)) * (len(everyone) > 1)):
            structure, start = with_cause(self.fitter, empty, everyone)
            empty = self.fitter.fit(structure, empty, start=start)
        best = max(map(self.climbed, dict.fromkeys([*starts, empty])), key=lambda fitted: fitted.score)
        for _ in range(_MOST_ROUNDS):
            before, best = best, self._restructured(best)
            best = self._challenged(best)
            if best is before:
                break
        return best

    def around(self, fitted: Fitted) -> Neighbourhood:
        if self._latest is None or self._latest[0] is not fitted:
            self._latest = fitted, neighbourhood(self.fitter, fitted)
        return self._latest[1]

    def climbed(self, now: Fitted, steps: int = _MOST_STEPS) -> Fitted:
        """Refit batches of promising moves. One that fails is halved, and a single move that fails is not made again."""
        failed: set[object] = set()
        for _ in range(steps):
            if not np.isfinite(now.score) or len(failed) >= _MOST_FAILURES * (1 + self.prior.nodes // 20):
                break
            room = len(now.structure.links) < _LINKS_A_NODE * self.prior.nodes
            moves = [move for move in self.around(now).moves if move[1:] not in failed and (room or move.removed)]
            if not (batch := _independent(moves)):
                break
            while (tried := self._fit(_after(now.structure, batch), now, now.score)).score < now.score + _BETTER / 3:
                if len(batch) == 1:
                    failed.add(batch[0][1:])
                    break
                batch = batch[: len(batch) // 2]
            else:
                now = tried
        return now

    def _restructured(self, best: Fitted) -> Fitted:
        """Try each kind of added noise on and off, each cause away, and new causes."""
        for place, forced in enumerate(self.prior.added):
            added = tuple(present != (place == other) for other, present in enumerate(best.structure.added))
            if forced is None:
                best = self._better(best, replace(best.structure, added=added), _CLOSE)
        for cause, reached in self.prior.causes(best.structure).items():
            if len(reached) <= 3 and self._is_new("without", *reached):
                best = self._better(
                    best, best.structure.changed(pair for pair in best.structure.links if pair[1] == cause), np.inf
                )
        for _ in range(_SUSPECTS):
            reached_sets = (own for own in suspects(self.prior, best.structure) if self._is_new("with", *own))
            if len(self.prior.causes(best.structure)) == self.prior.most_causes or not (
                nodes := next(reached_sets, ())
            ):
                break
            structure, start = with_cause(self.fitter, best, nodes)
            best = self._better(best, structure, _REPAIRABLE * len(nodes), start)
        return best

    def _challenged(self, best: Fitted) -> Fitted:
        """Refit each link's closest rivals, since the quadratic model is poor for a strong link's removal."""
        start = best
        for move in self._rivals(start):
            assert move.removed and move.added  # noqa: PT018
            if (
                move.removed in best.structure.links
                and move.added not in best.structure.links
                and self._is_new(*move[1:])
            ):
                tried = self._fit(_after(best.structure, [move]), best, best.score - _CLOSE)
                best = tried if tried.score > best.score + _BETTER else best
        return best if best is start else self.climbed(best)

    def _rivals(self, fitted: Fitted) -> Iterator[Move]:
        around, seen, links = self.around(fitted), set(), fitted.structure.links
        for move in around.moves:
            if move.removed and move.added and move.added != move.removed:
                if move.added == move.removed[::-1] and shapes().immediate[links[move.removed]]:
                    yield move._replace(shape=links[move.removed])
                if move.removed not in seen and -move.gain < _CLOSE + around.log_odds[move.removed] / 4:
                    seen.add(move.removed)
                    yield move

    def _better(self, best: Fitted, structure: Structure, reach: float, start: Responses | None = None) -> Fitted:
        """Search on from a changed structure while it is within `reach` of the best."""
        tried = self._fit(structure, best, best.score - reach, start)
        for steps, behind in [(2, reach), (2, min(reach, 4 * _CLOSE) / 2), (_MOST_STEPS, _CLOSE)]:
            if tried.score > best.score - behind:
                tried = self.climbed(tried, steps)
        return tried if tried.score > best.score + _BETTER else best

    def _fit(self, structure: Structure, like: Fitted, needed: float, start: Responses | None = None) -> Fitted:
        structure = without_lone_causes(self.prior, structure)
        if len(self.prior.causes(structure)) < self.prior.fewest_causes:
            return replace(like, score=-np.inf)
        return self.fitter.fit(structure, like, needed, start)

    def _is_new(self, *proposal: object) -> bool:
        new = proposal not in self._tried
        self._tried.add(proposal)
        return new


def _independent(moves: list[Move]) -> list[Move]:
    """The best moves, of which no two change the links into one node or between the same two."""
    batch: list[Move] = []
    taken: set[object] = set()
    for move in moves:
        if move.gain < max(_BETTER, _BATCH_SHARE * moves[0].gain * (move.removed is None)):
            continue
        pairs = [pair for pair in (move.removed, move.added) if pair]
        touched = {frozenset(pair) for pair in pairs} | {pair[0] for pair in pairs if move.removed != move.added}
        if not touched & taken:
            batch.append(move)
            taken |= touched
    return batch


def _after(structure: Structure, moves: list[Move]) -> Structure:
    removed = [move.removed for move in moves if move.removed]
    return structure.changed(removed, {move.added: move.shape for move in moves if move.added})
