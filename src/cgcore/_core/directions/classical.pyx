"""The methods of the form d = -theta g + beta d, and Barzilai and Borwein's.

A subclass of `TwoTerm` gives the two numbers, and that class does the rest.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, sin, sqrt

from cgcore._core.directions.direction cimport CONJUGATE, Direction, DirectionKind
from cgcore._core.directions.scalings cimport LEAST_COSINE, POWELL, anticipative, spectral
from cgcore._core.iterate cimport Products
from cgcore._core.linalg.bounds cimport clamp

# Between d and -g, below which d does not count as downhill.
cdef const double DESCENT_COSINE = 1e-8


cdef class TwoTerm(Direction):
    def __init__(self, restart_every=None, reverses=False, powell=False,
                 least_cosine=DESCENT_COSINE):
        Direction.__init__(self, restart_every)
        self.reverses, self.powell, self.least_cosine = reverses, powell, least_cosine

    cdef double scaling(self, LastStep s) noexcept nogil:
        return 1

    cdef double beta(self, LastStep s, double theta) noexcept nogil:
        return 0

    cdef double suggest_step(self, LastStep s, double slope) noexcept nogil:
        """The step that repeats the last first-order decrease."""
        return s.a * (s.g0d / slope)

    cdef DirectionKind begin(self) noexcept nogil:
        self.theta = 1
        return Direction.begin(self)

    cdef double model_step(self) noexcept nogil:
        """A first trial only repeats the last decrease, so go by the curvature instead."""
        return self.flattest / self.theta or self.line.step

    cdef DirectionKind advance(self, const double *gradient) noexcept nogil:
        cdef Products p = self.line.products
        cdef LastStep s = LastStep(self.line.step, self.line.f, self.line.origin.f, p.gg, p.gy,
                                   p.yy, self.gz, p.gd, self.line.origin.slope, p.dy, p.dd)
        self.gz = p.gg
        if self.precond is not None:
            self.line.commit(gradient)
            self.precondition()
            gradient = self.z
            s.gg, s.gy = self.gz, self.gz - self.gz_before
            s.yy = s.gy + (s.g0g0 - self.gz_before)

        self.note_curvature(s.a * (s.dd / s.dy if self.precond is None else s.dy / s.yy))
        cdef double theta = self.scaling(s)
        if not 0 < theta < INFINITY:
            self.line.commit(gradient)
            return self.restart()
        cdef double beta = self.beta(s, theta)
        cdef double slope = beta * s.gd - theta * s.gg
        # With a preconditioner |d| is unknown, and P may rightly turn d far from -g.
        cdef double length = NAN, least = self.least_cosine * theta * s.gg
        if self.precond is None:
            length = sqrt(theta * (theta * s.gg - 2 * beta * s.gd) + beta * (beta * s.dd))
            least = self.least_cosine * length * sqrt(s.gg)
        cdef double sign = -1 if self.reverses and slope > 0 else 1

        if (self.restart_is_due() or not least <= -sign * slope < INFINITY
                or self.powell and fabs(s.gg - s.gy) >= POWELL * s.gg):
            self.restarts += 1
            self.since_restart = 0
            sign, beta, slope = 1, 0, -theta * s.gg
            length = theta * sqrt(s.gg) if self.precond is None else NAN
        self.theta = theta
        self.line.turn(-sign * theta, gradient, sign * beta, sign * slope, length,
                       self.line.choose_step(self.suggest_step(s, sign * slope), length))
        return CONJUGATE


# Classical conjugate gradients (Lin; Pan): d = -g + beta d.

ctypedef double (*Formula)(LastStep s, double t) noexcept nogil


cdef double fletcher_reeves(LastStep s, double t) noexcept nogil:
    return s.gg / s.g0g0


cdef double polak_ribiere(LastStep s, double t) noexcept nogil:
    return s.gy / s.g0g0


cdef double polak_ribiere_plus(LastStep s, double t) noexcept nogil:
    return max(polak_ribiere(s, t), 0.0)


cdef double gilbert_nocedal(LastStep s, double t) noexcept nogil:
    return clamp(polak_ribiere(s, t), -fletcher_reeves(s, t), fletcher_reeves(s, t))


cdef double hestenes_stiefel(LastStep s, double t) noexcept nogil:
    return s.gy / s.dy


cdef double dai_yuan(LastStep s, double t) noexcept nogil:
    return s.gg / s.dy


cdef double dai_liao(LastStep s, double t) noexcept nogil:
    return perry(s, 1, t)


cdef double steepest(LastStep s, double t) noexcept nogil:
    return 0


cdef dict formulas = {
    "fr": <size_t>fletcher_reeves,
    "prp": <size_t>polak_ribiere,
    "prp+": <size_t>polak_ribiere_plus,
    "fr-prp": <size_t>gilbert_nocedal,
    "hs": <size_t>hestenes_stiefel,
    "dy": <size_t>dai_yuan,
    "dai-liao": <size_t>dai_liao,
    "steepest": <size_t>steepest,
}


@cython.final
cdef class Classical(TwoTerm):
    cdef Formula formula
    cdef double t

    def __init__(self, beta, double t, restart_every, reverses):
        TwoTerm.__init__(self, restart_every, reverses)
        self.formula = <Formula><size_t>formulas[beta]
        self.t = t

    cdef double beta(self, LastStep s, double theta) noexcept nogil:
        return self.formula(s, self.t)


# Hager and Zhang's direction, which descends whatever the search.
#
# With a preconditioner P, the products of gradients are taken in P.

cdef const double ETA = 0.01  # in the lower limit on beta


@cython.final
cdef class HagerZhang(TwoTerm):
    cdef double beta(self, LastStep s, double theta) noexcept nogil:
        cdef double beta = (s.gy - 2 * s.yy * (s.gd / s.dy)) / s.dy
        cdef double floor = -1 / (sqrt(s.dd) * min(ETA, sqrt(s.g0g0)))
        return floor if beta < floor else beta

    cdef double suggest_step(self, LastStep s, double slope) noexcept nogil:
        """The last step, around which the search fits its quadratic."""
        return s.a


# Birgin and Martinez's spectral CG, and Al-Bayati and Abdullah's NSCG: d = -theta g + beta s.
#
# Equation numbers are Andrei's, since the other paper loses the subscripts of theta.

cdef enum Beta:
    PERRY
    POLAK_RIBIERE
    FLETCHER_REEVES

cdef enum Scaling:
    SPECTRAL
    ANTICIPATIVE
    NONE
    DAMPED


@cython.final
cdef class Spectral(TwoTerm):
    cdef Beta formula
    cdef Scaling kind
    cdef double epsilon

    def __init__(self, beta, scaling, restart, double epsilon=0):
        TwoTerm.__init__(self, powell=restart == "powell", least_cosine=LEAST_COSINE)
        self.formula = <Beta>("perry", "prp", "fr").index(beta)
        self.kind = <Scaling>("spectral", "anticipative", "none", "damped").index(scaling)
        self.epsilon = epsilon

    cdef double scaling(self, LastStep s) noexcept nogil:
        if self.kind == SPECTRAL:
            return spectral(s.a, s.dd, s.dy)
        if self.kind == ANTICIPATIVE:
            return anticipative(s.a, s.dd, s.g0d, s.f0, s.f)
        if self.kind == DAMPED:  # s's / (s's + epsilon s'y), NSCG's (21)
            return s.a * s.dd / (s.a * s.dd + self.epsilon * s.dy)
        return 1

    cdef double beta(self, LastStep s, double theta) noexcept nogil:
        """The coefficient of d: a times the paper's beta, which multiplies s."""
        if self.formula == PERRY:  # (5)
            return perry(s, theta, 1)
        if self.formula == POLAK_RIBIERE:  # (7)
            return theta * s.gy / (self.theta * s.g0g0)
        return theta * s.gg / (self.theta * s.g0g0)  # (8)


# Taqi and Ali's extended CG, which is linear CG when f = arccos((1 - e1 q) / (e2 q)).
#
# Departure: the paper has no safeguard. Here rho is 1 wherever it is not finite and positive.

cdef double rho(LastStep s) noexcept nogil:
    cdef double m = s.a * s.g0d / 2
    cdef double w = -2 * sin((s.f + s.f0) / 2) * sin((s.f - s.f0) / 2)  # cos f - cos f0
    cdef double ratio = m * sin(s.f0) / w
    cdef double value = sin(s.f) / sin(s.f0) * ratio * ratio
    return value if 0 < value < INFINITY else 1


@cython.final
cdef class Extended(TwoTerm):
    cdef bint hestenes_stiefel

    def __init__(self, beta, restart_every):
        TwoTerm.__init__(self, restart_every)
        self.hestenes_stiefel = beta == "hs"

    cdef double beta(self, LastStep s, double theta) noexcept nogil:
        cdef double excess = rho(s) - 1  # rho g - g0 = y + excess g
        if self.hestenes_stiefel:
            return (s.gy + excess * s.gg) / (s.dy + excess * s.gd)
        return (s.gy + excess * s.gg) / s.g0g0


# Barzilai and Borwein's step, x - lambda g: here a direction -lambda g and a step of 1.
#
# Departure: where lambda is not positive, the listing of `bb` would step uphill. A line search
# is made instead.

cdef const double LEAST_LAMBDA = 1e-10, MOST_LAMBDA = 1e10  # Raydan's epsilon and its inverse
# His limit on the 1 / |g| that replaces a lambda outside them.
cdef const double MOST_FALLBACK = 1e5


@cython.final
cdef class BarzilaiBorwein(Direction):
    cdef bint long_step
    cdef bint bounded  # Raydan's safeguard, which depends on the scale of f
    cdef double factor  # lambda, or 0

    def __init__(self, step, bounded):
        self.long_step, self.bounded = step == "bb1", bounded

    cdef void forget(self) noexcept nogil:
        self.factor = 0

    cdef DirectionKind begin(self) noexcept nogil:
        if self.factor == 0:
            return Direction.begin(self)
        self.line.stay()
        return self.descend(self.line.v.g)

    cdef DirectionKind advance(self, const double *gradient) noexcept nogil:
        cdef Products p = self.line.products
        self.note_curvature(self.line.step * (p.dd / p.dy))
        # s's / s'y or s'y / y'y
        self.factor = self.line.step * (p.dd / p.dy if self.long_step else p.dy / p.yy)
        if self.bounded and not LEAST_LAMBDA <= self.factor <= MOST_LAMBDA:
            self.restarts += 1
            self.factor = clamp(1 / sqrt(p.gg), 1, MOST_FALLBACK)
        elif not 0 < self.factor < INFINITY:
            self.line.commit(gradient)
            return self.restart()
        return self.descend(gradient)

    cdef double model_step(self) noexcept nogil:
        return max(1.0, self.flattest / self.factor)

    cdef DirectionKind descend(self, const double *gradient) noexcept nogil:
        cdef double length = self.factor * sqrt(self.line.gg)
        self.line.turn(-self.factor, gradient, 0, -self.factor * self.line.gg, length,
                       self.line.choose_step(1, length))
        return CONJUGATE
