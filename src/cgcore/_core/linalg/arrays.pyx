"""What user code passes or returns, turned into doubles or refused."""

cimport numpy as cnp
from libc.math cimport isfinite, sqrt

import numpy as np

cnp.import_array()

# Epsilons that may be left where the real part is near 0.
cdef const double IMAGINARY_ROUNDING = 1e3


cdef inline bint is_plain_doubles(object value) noexcept:
    return (cnp.PyArray_CheckExact(value) and cnp.PyArray_TYPE(value) == cnp.NPY_DOUBLE
            and cnp.PyArray_ISNOTSWAPPED(value))


cdef double as_value(object value) except? -1:
    if isinstance(value, float):
        return value
    if isinstance(value, tuple) and len(value) == 2:
        raise ValueError(
            "fun must return a scalar, but returned a pair; if that is (f, gradient), "
            "pass jac=True")
    array = as_real(drop_rounding(value), "the value of fun")
    if array.size != 1:
        raise ValueError(f"fun must return a scalar, not an array of shape {array.shape}")
    return array.item()


cdef object as_vector(object vector, tuple shape, Py_ssize_t n, str name):
    """A contiguous float64 array of n entries. It is `vector` itself if that will do."""
    if (is_plain_doubles(vector) and cnp.PyArray_ISCARRAY_RO(vector)
            and cnp.PyArray_NDIM(vector) == 1 and cnp.PyArray_DIM(vector, 0) == n):
        return vector
    array = as_real(vector, name)
    # A row or a column is unambiguous; a matrix of another shape may be transposed.
    if array.size != n or array.shape != shape and array.squeeze().ndim > 1:
        raise ValueError(f"{name} must have the shape of x0, {shape}, not {array.shape}")
    return np.require(array, requirements=["C", "A"])


cdef object as_gradient(object vector, tuple shape, Py_ssize_t n, str name):
    return as_vector(vector if is_plain_doubles(vector) else drop_rounding(vector), shape, n, name)


cdef object drop_rounding(object value):
    """The real part of complex numbers whose imaginary part is only a rounding error."""
    if not (isinstance(value, complex) or getattr(getattr(value, "dtype", None), "kind", 0) == "c"):
        return value
    array = np.asanyarray(value)
    epsilon = np.finfo(array.dtype).eps
    allowed = sqrt(epsilon) * abs(array.real).max(initial=0) + IMAGINARY_ROUNDING * epsilon
    return value if (abs(array.imag) > allowed).any() else array.real


cpdef as_real(value, str name):
    """A float64 array from anything that holds real numbers."""
    if is_plain_doubles(value):
        return value
    if getattr(value, "requires_grad", False):
        value = value.detach()  # NumPy is refused a view of such a PyTorch tensor
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":  # item by item, since NumPy would read None as NaN
            array = np.reshape([float(item) for item in array.flat], array.shape)
    except (TypeError, ValueError, OverflowError) as error:
        raise TypeError(f"{name} must be real numbers, not {value!r:.60}: {error}") from None
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must be real numbers, not of dtype {array.dtype}")
    if isinstance(value, np.ma.MaskedArray):  # what lies under a mask is no number: 0, for a sum
        array = np.where(np.ma.getmask(value), np.nan, array)
    return array.astype(np.float64, copy=False)


def first_not_finite(array):
    """The flat index of an entry of a float64 array that is NaN or infinite, or None."""
    cdef cnp.ndarray flat = cnp.PyArray_FROM_OTF(array, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)
    cdef const double *entries = data(flat)
    cdef Py_ssize_t i
    for i in range(cnp.PyArray_SIZE(flat)):
        if not isfinite(entries[i]):
            return i
    return None
