"""From each older format to the next. They work on stored names alone, and never change."""

from typing import Any

import numpy as np

from jaxvbnet._storage.schemas import Arrays

Header = dict[str, Any]


def current_result(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    for migrate in _RESULT[header["format_version"] - 1 :]:
        header, arrays = migrate(header, arrays)
    return header, arrays


def current_record(arrays: Arrays) -> Arrays:
    """A checkpoint may hold records of several versions. A fit of version 1 has the log odds of every channel."""
    return {"listed": np.zeros(0, np.int32), "unlisted_log_odds": np.array(-np.inf), **arrays}


def _result_1_to_2(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Version 1 has the log odds of every channel, and tells the model by the phrases of its summary."""
    phrases, nodes, curves = header["bends"], len(header["nodes"]), arrays["operating_point.curves"]
    model = {
        "terms": ["curves"] * bool(len(curves)),
        "noise": "student" if "Student-t noise" in phrases else "gaussian",
        "averaged": "averaged over structures" in phrases,
        "tempered": "cautious about correlated noise" in phrases,
    }
    added = {
        "terms.curves.coefficients": curves,
        "fits.listed": np.zeros(0, np.int32),
        "shapes.listed": np.zeros((nodes, 1), np.int64),
        "fits.unlisted_log_odds": np.full(nodes, -np.inf),
        "shapes.unlisted_log_odds": np.zeros((nodes, 0), np.int64),
    }
    return header | model, {**arrays, **added}


_RESULT = (_result_1_to_2,)
