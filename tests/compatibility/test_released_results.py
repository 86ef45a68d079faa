"""The results of the released commit 5d65f3e come out again, to rounding error, with the later terms turned off.

Only probabilities that were averaged over structures differ: the released ones depended on the order of the columns.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from joint_systems import REGRESSION
from released_cases import CASES, figures, inferred
from scipy.special import expit

pytestmark = pytest.mark.slow

RELEASED_SAMPLING_ERROR = 0.2  # the most by which its seeds differed
FALSE_WARNINGS = {"backward, student": 1}  # that a fit did not converge, which had landed exactly on its fixed point


@pytest.fixture(scope="module")
def recorded():
    return dict(np.load(Path(__file__).parents[1] / "stored" / "results-5d65f3e.npz"))


@pytest.mark.parametrize("name", CASES)
def test_a_released_result_is_reproduced(name, recorded):
    network, warned = inferred(name, model=replace(REGRESSION, cycles=False))
    options = CASES[name][1]
    single = options.get("screen") or options.get("dtype") == "float32"  # the screen works in single precision
    tolerance = 2e-3 if single else 1e-6
    assert warned == recorded[f"{name}: warnings"] - FALSE_WARNINGS.get(name, 0)
    found = figures(name, network)
    if network._posterior.averaged:
        sampled, _ = found.pop(f"{name}: log odds"), found.pop(f"{name}: lenient")
        np.testing.assert_allclose(expit(sampled), expit(recorded[f"{name}: log odds"]), atol=RELEASED_SAMPLING_ERROR)
        dynamics = found.pop(f"{name}: dynamics")  # its first column is the probability
        np.testing.assert_allclose(
            dynamics[:, 1:], recorded[f"{name}: dynamics"][:, 1:], rtol=tolerance, atol=tolerance
        )
    for part, values in found.items():
        if part == "linear trend: prediction":  # the released line saw the later samples
            np.testing.assert_allclose(values, recorded[part], atol=0.1)
            continue
        np.testing.assert_allclose(values, recorded[part], rtol=tolerance, atol=tolerance, err_msg=part)
