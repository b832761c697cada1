cimport cython

from cgcore._core.kernels cimport cg_line
from cgcore._core.searches.search cimport Trial
from cgcore._core.space cimport Space


cpdef enum TrialStep:
    OWN  # the direction rule's suggestion
    UNIT
    PREVIOUS  # as long as the last step

cpdef enum FirstStep:  # before there is a last step
    SCALED_TO_X
    UNIT_LENGTH
    UNIT_STEP

cdef struct Products:  # g is the trial's gradient, g0 the origin's, and y = g - g0
    double gd, gg, gy, yy, dy, dd
    double largest  # max|g|


@cython.final
cdef class Line:
    cdef Space space
    cdef cg_line v
    cdef double *spare  # free during a search: holds the gradient of its lowest trial
    cdef double *home  # where v.d belongs, if a rule points it elsewhere for its probes
    cdef TrialStep trial_step
    cdef FirstStep first_step
    cdef bint rough  # the gradients are finite differences

    cdef double f, gg, largest  # at v.x
    cdef Trial origin, trial
    cdef Products products  # of `trial`
    cdef double step  # where v.point lies
    cdef double length  # |d|, or NaN if the rule does not know it
    cdef double last_length, longest  # of the steps taken

    cdef void read(self) noexcept nogil
    cdef void place(self, double step) noexcept nogil
    cdef void write(self, double *out) noexcept nogil
    cdef void commit(self, const double *gradient) noexcept nogil
    cdef void stay(self) noexcept nogil
    cdef double choose_step(self, double suggestion) noexcept nogil
    cdef double opening_step(self) noexcept nogil
