"""A pytest plugin that imitates another maths library. `make test-rounding` loads it.

It moves half of the results of NumPy's elementary functions by one unit in the last place. The
same argument always gives the same result, and exact ones such as exp(0) stay exact.
"""

import numpy as np
import scipy.optimize
import scipy.special  # noqa: F401  (SciPy has to see the true ufuncs when it is imported)


def disturbed(function):
    def call(*args, **options):
        y = function(*args, **options)
        if options or getattr(y, "dtype", None) != np.float64 or type(y).__module__ != "numpy":
            return y
        bits = np.asarray(y).view(np.int64)
        return (bits ^ ((bits >> 1) & 1)).view(np.float64)[()]

    return call


for name in ("exp", "expm1", "log", "log1p", "sin", "cos", "tan", "tanh", "cosh", "arctan"):
    setattr(np, name, disturbed(getattr(np, name)))
