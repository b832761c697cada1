"""Extension: the newest pair is made conjugate to the one before it, after Vlcek and Luksan:

    s <- s - alpha s0,  y <- y - beta y0,  alpha = s'y0 / s0'y0,  beta = s0'y / s0'y0

The update then keeps the older secant equation too, as an exact line search would have. On a
quadratic, alpha = beta. Where they differ the two pairs saw different Hessians, and stay as they
are. Unlike prediction, this needs no quadratic line, and it works within a box.
"""

from cgcore._core.directions.scalcg.pairs cimport Conjugation, Pair

cdef const double MOST_ASYMMETRY = 1e-2  # (s'y0 - s0'y)^2 over (s'y) (s0'y0)
cdef const double LEAST_REMAINDER = 1e-2  # of s'y: with less, the new pair would be mostly error


cdef Conjugation conjugation(const Pair *old, const Pair *new, double d_y0) noexcept nogil:
    """`d_y0` is the product of the new d with the old y. Both shares are 0 if it does not apply."""
    cdef double d0_y = new.older_dy[old.slot]
    cdef double gap = new.step * d_y0 - old.step * d0_y
    cdef double removed = (d_y0 / old.dy) * (d0_y / new.dy)
    if (0 < removed < 1 - LEAST_REMAINDER
            and (gap / (new.step * new.dy)) * (gap / (old.step * old.dy)) < MOST_ASYMMETRY):
        return Conjugation(d_y0 / old.dy, d0_y / old.dy)
    return Conjugation(0, 0)
