import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import truncnorm

from tivac_pm.support.gaussian import truncated_normals


@given(st.floats(-60, 60), st.floats(0.01, 5) | st.just(np.inf), st.floats(1e-6, 1 - 1e-6))
def test_a_truncated_normal_is_scipys_quantile_in_any_tail(lower, width, share):
    (found,) = truncated_normals(*np.array([[lower], [lower + width], [share]]))
    # It counts the share from the far end of the tail that the interval lies in.
    below = 1 - share if 2 * lower + width > 0 else share
    assert abs(found - truncnorm.ppf(below, lower, lower + width)) < 1e-6
