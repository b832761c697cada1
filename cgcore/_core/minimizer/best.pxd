cimport cython

from cgcore._core.iterate.line cimport Line


@cython.final
cdef class Best:
    cdef Line line
    cdef double start_f, least_f  # of the iterates
    cdef double inherited_f  # the start_f of the run that this one resumes, or NaN
    cdef double failed_f  # at a start on a singular bound, or NaN
    cdef double step, f  # of the lowest trial on this line; f is inf if none is below the iterate
    cdef bint has_gradient  # of that trial, in the line's spare vector
    cdef double kept_f  # inf unless a point is kept
    cdef double *kept  # its x, then its g

    cdef int make_room(self) noexcept with gil
    cdef void start(self) noexcept nogil
    cdef void inherit(self, double start_f) noexcept nogil
    cdef void note_start(self, double f) noexcept nogil
    cdef bint weigh_failed_start(self) noexcept nogil
    cdef double write(self, double *out) noexcept nogil
    cdef void note_trial(self, const double *gradient, bint wins_ties=*) noexcept nogil
    cdef void discard_trial(self) noexcept nogil
    cdef void before_move(self) noexcept nogil
    cdef bint has_room_for(self, double f) noexcept nogil
    cdef void keep(self, double step, double f, const double *gradient) noexcept nogil
    cdef void keep_trial(self) noexcept nogil
    cdef void note_probe(self, const double *gradient) noexcept nogil
    cdef void note_overflow(self, double f, const double *gradient) noexcept nogil
    cdef void rescale(self, const double *factors) noexcept nogil
    cdef void restore(self) noexcept nogil
