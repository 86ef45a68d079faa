"""What the graph shows: an arrow for each link, its label, and the legend's entries."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool
from scipy.special import logit

from jaxvbnet._plots.style import NEGATIVE, NEUTRAL, PALE, POSITIVE
from jaxvbnet._results.durations import Clock
from jaxvbnet._results.joint.pairs import shown_undirected
from jaxvbnet._results.joint.tables import hidden_causes
from jaxvbnet._results.links.responses import dynamics
from jaxvbnet._results.posterior import Posterior
from jaxvbnet._results.tables import links

HIDDEN = "#cc79a7"
_ALL_LABELLED, _SOME_LABELLED = 25, 150  # at most so many links
_HEAD, _BAR = "-|>", "-[,widthB=0.32,lengthB=0"


class Look(NamedTuple):
    colour: str
    width: float
    head: str = "-"
    dashes: str = "-"


KEYS = {
    "positive": Look(POSITIVE, 1.3, _HEAD),
    "negative": Look(NEGATIVE, 1.3, _BAR),
    "sign unknown": Look(PALE, 1.3, _HEAD),
    "not reported": Look(NEUTRAL, 0.8, dashes="--"),
    "direction unknown": Look("#009e73", 1.6),
    "hidden cause": Look(HIDDEN, 1, _HEAD),
    "false": Look("#ffd21f", 6),
    "missed": Look("black", 1.2, "->", ":"),
}


@dataclass(frozen=True)
class Arrow:
    """Its ends are numbered through the nodes, the inputs and the hidden causes."""

    source: int
    target: int
    keys: tuple[str, ...]  # of the legend
    look: Look
    delay: str = ""
    probability: str = ""

    @property
    def ends(self) -> tuple[int, int]:
        return self.source, self.target

    @property
    def text(self) -> str:
        return (
            f"{self.delay} ({self.probability})" if self.delay and self.probability else self.delay or self.probability
        )


def arrows_of(posterior: Posterior, truth: Bool[np.ndarray, "node node"] | None, least: float) -> list[Arrow]:
    """Those come first that should most surely follow the flow."""
    pairs = [
        Arrow(*ends, ("direction unknown",), KEYS["direction unknown"], probability=_unless_sure(pair["probability"]))
        for pair in shown_undirected(posterior)
        for ends in [(posterior.places[pair["first"]], posterior.places[pair["second"]])]
    ]
    taken = {frozenset(pair.ends) for pair in pairs}  # the line stands for both directions
    directed = [link for link in _links(posterior, least) if frozenset(link.ends) not in taken]
    return [*directed, *_causes(posterior), *pairs, *([] if truth is None else _errors(posterior, truth))]


def labelled(arrows: list[Arrow]) -> tuple[list[Arrow], str]:
    """With as many labels as stay legible, and the words that explain them."""
    count = sum(bool(arrow.text) for arrow in arrows)
    if sum(not {"false", "missed"} & set(arrow.keys) for arrow in arrows) > _SOME_LABELLED:
        return [replace(arrow, delay="", probability="") for arrow in arrows], ""
    delays = Counter(arrow.delay for arrow in arrows if arrow.delay)
    if count > _ALL_LABELLED:
        usual = max(delays, key=delays.__getitem__, default="")
        plain = [replace(arrow, delay="" if arrow.delay == usual else arrow.delay, probability="") for arrow in arrows]
        return plain, f"delays are {usual} unless marked" * bool(usual)
    unsure = any(arrow.probability for arrow in arrows)
    words = "delay (probability)" if delays and unsure else "delay" if delays else "probability"
    return arrows, f"labels: {words}" * bool(count)


def _links(posterior: Posterior, least: float) -> list[Arrow]:
    lenient, clock = replace(posterior, cutoff=min(posterior.cutoff, logit(least))), Clock.of(posterior)
    table, arrows = links(lenient, input_links=True), []
    table["delay"] = dynamics(lenient).delay if len(table) <= _SOME_LABELLED else np.nan
    for link in table.to_dict("records"):
        key = "sign unknown" if pd.isna(link["coefficient"]) else "negative" if link["coefficient"] < 0 else "positive"
        keys, look = [key], KEYS[key]._replace(width=KEYS[key].width * (0.4 + 0.6 * link["probability"] ** 3))
        if link["log_odds"] <= posterior.cutoff:
            keys, look = [key, "not reported"], look._replace(dashes="--")
        source, target = (posterior.places[link[end]] for end in ("source", "target"))
        texts = delay_text(clock, link["delay"]), _unless_sure(link["probability"])
        arrows.append(Arrow(source, target, tuple(keys), look, *texts))
    return arrows


def _causes(posterior: Posterior) -> list[Arrow]:
    """Without delays, since a cause's place in time is a convention."""
    return [
        Arrow(
            len(posterior.channels) + posterior.causes.index(link["cause"]),
            posterior.places[link["node"]],
            ("hidden cause",),
            KEYS["hidden cause"]._replace(head=_BAR if link["sign"] < 0 else _HEAD),
        )
        for link in hidden_causes(posterior).to_dict("records")
    ]


def _errors(posterior: Posterior, truth: Bool[np.ndarray, "node node"]) -> list[Arrow]:
    reported = posterior.adjacency()[:, : len(truth)]
    return [
        Arrow(source, target, (key,), KEYS[key])
        for key, chosen in [("missed", truth & ~reported), ("false", reported & ~truth)]
        for target, source in np.argwhere(chosen).tolist()
    ]


def _unless_sure(probability: float) -> str:
    return f"{probability:.2f}" if probability < 0.995 else ""


def delay_text(clock: Clock, delay: float) -> str:
    """A link within one sample has a delay too, which the data cannot resolve."""
    return f"< {clock.words(clock.step)}" if delay == 0 else clock.words(delay)
