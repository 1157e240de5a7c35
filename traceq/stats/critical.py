"""Student's critical values."""

from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebval

from traceq.errors import TraceError

# Importing SciPy takes a tenth of a whole analysis, so the default level does without it. These are the Chebyshev
# coefficients of the logarithm of its critical value, over 1 / freedom from 0 to 1, found with 40 digits at 48 nodes.
_AT_95 = (
    *(1.5338741831655651, 0.9401080094822624, 0.07414875203239346, -0.005719475081384703, -0.0005049495306879417),
    *(1.982094781423684e-4, -1.044457541267e-5, -4.69330002396e-6, 7.6790670265e-7, 1.2350156335e-7, -4.732090156e-8),
    *(-3.58935611e-9, 5.15913836e-9, -1.44139603e-9, 1.5374823e-10, 4.363347e-11, -3.482474e-11, 1.585423e-11),
    *(-5.84593e-12, 1.65927e-12, -2.4748e-13, -8.334e-14, 9.457e-14, -5.244e-14, 2.184e-14, -7.08e-15, 1.49e-15),
)


def student(confidence: float, freedom: Any) -> Any:
    """The two-sided critical value; infinite degrees of freedom give the normal one."""
    if not 0 < confidence < 1:
        raise TraceError(f"--confidence: {confidence} is not between 0 and 1. Write it like 0.95.")
    freedom = np.minimum(freedom, 1e12)
    if confidence == 0.95 and not np.any(freedom < 1):
        return np.exp(chebval(2 / freedom - 1, _AT_95))
    from scipy.special import stdtrit

    return stdtrit(freedom, (1 + confidence) / 2)
