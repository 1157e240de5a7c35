import math

import numpy as np
import pytest
from scipy import stats

from traceq.stats.critical import student


def test_the_default_level_equals_the_closed_forms_for_one_and_two_degrees():
    assert student(0.95, 1) == pytest.approx(math.tan(0.95 * math.pi / 2), rel=1e-14)
    assert student(0.95, 2) == pytest.approx(0.95 * math.sqrt(2 / (1 - 0.95**2)), rel=1e-14)
    assert student(0.95, math.inf) == pytest.approx(stats.norm.ppf(0.975), rel=1e-11)


@pytest.mark.parametrize(("confidence", "least"), [(0.95, 1), (0.95, 0.5), (0.99, 1)])
def test_the_tail_beyond_it_is_what_the_level_leaves(confidence, least):
    freedom = np.append(np.geomspace(least, 1e11, 5000), np.nan)
    expected = np.where(np.isnan(freedom), np.nan, (1 - confidence) / 2)
    np.testing.assert_allclose(
        stats.t.sf(student(confidence, freedom), freedom),
        expected,
        rtol=1e-9 if least < 1 or confidence > 0.95 else 1e-13,
    )
