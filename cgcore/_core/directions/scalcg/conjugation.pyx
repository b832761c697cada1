"""Extension: the newest pair is made conjugate to the one before it, after Vlcek and Luksan:

    s <- s - alpha s0,  y <- y - beta y0,  alpha = s'y0 / s0'y0,  beta = s0'y / s0'y0

The update then keeps the older secant equation too, as an exact line search would have. On a
quadratic, alpha = beta. Where they differ the two pairs saw different Hessians, and stay as they
are. Unlike prediction, this needs no quadratic line, and it works within a box.
"""

from cgcore._core.directions.scalcg.pairs cimport Conjugation, Pairs

cdef const double MOST_ASYMMETRY = 1e-2  # (s'y0 - s0'y)^2 over (s'y) (s0'y0)
cdef const double LEAST_REMAINDER = 1e-2  # of s'y: with less, the new pair would be mostly error


cdef Conjugation conjugation(Pairs pairs, double d_y0) noexcept nogil:
    """`d_y0` is the product of the new d with the old y. Both shares are 0 if it does not apply."""
    cdef Py_ssize_t new = pairs.count - 1, old = pairs.count - 2
    cdef double d0_y0 = pairs.dy(old, old), d0_y = pairs.dy(old, new), d_y = pairs.dy(new, new)
    cdef double gap = pairs.step[new] * d_y0 - pairs.step[old] * d0_y
    cdef double removed = (d_y0 / d0_y0) * (d0_y / d_y)
    if 0 < removed < 1 - LEAST_REMAINDER and (
            (gap / (pairs.step[new] * d_y)) * (gap / (pairs.step[old] * d0_y0)) < MOST_ASYMMETRY):
        return Conjugation(d_y0 / d0_y0, d0_y / d0_y0)
    return Conjugation(0, 0)
