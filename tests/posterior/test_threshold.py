import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.special import expit

import jaxvbnet
from jaxvbnet._results.threshold import cutoff

LOG_ODDS = st.sampled_from([-np.inf, -800.0, 0.0, 2.0, 50.0, np.inf]) | st.floats(-8, 8)


@given(arrays(float, (4, 4), elements=LOG_ODDS), st.sampled_from([0.011, 0.21, 0.61]))
def test_a_false_discovery_rate_admits_the_longest_list_that_meets_it(log_odds, rate):
    open_pairs = log_odds[np.isfinite(log_odds)]
    lists = [open_pairs[open_pairs >= lowest] for lowest in open_pairs]
    longest = max((len(links) for links in lists if expit(-links).mean() <= rate), default=0)
    assert np.sum(open_pairs > cutoff([(log_odds.ravel(), np.ones(16, int))], None, rate)) == longest


@pytest.mark.parametrize("choice", [(None, None), (0.5, 0.1), (1, None), (None, 0), ("high", None), (np.nan, None)])
def test_bad_thresholds_are_refused(choice):
    with pytest.raises(jaxvbnet.InputError, match=r"probability|false_discovery_rate"):
        cutoff([(np.zeros(4), np.ones(4, int))], *choice)
