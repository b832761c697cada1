cimport cython

from cgcore._core.best cimport Best
from cgcore._core.line cimport Line
from cgcore._core.patience cimport Patience
from cgcore._core.rules.rule cimport Move, Rule
from cgcore._core.searches.diagnosis cimport Diagnosis
from cgcore._core.searches.search cimport Search
from cgcore._core.space cimport Space
from cgcore._core.stopping cimport Reason, Stopping


cdef enum Request:  # what the machine wants at line.v.point; a gradient is always welcome
    DONE
    VALUE
    VALUE_AND_SLOPE  # the slope along line.v.d, or the gradient
    GRADIENT  # at a point whose value it has been told
    PROBE_GRADIENT  # at a new point, whose value is of no interest
    REPORT  # nothing: the point is a new iterate, for whoever watches

cdef enum Sequel:  # what follows the move to a point
    ADVANCE  # the rule's next direction
    BEGIN  # the rule's direction without this step
    RECOVER  # from a search that failed
    REFINE  # the gradient, by central differences
    FINISH

cdef struct Source:  # what the machine needs to know of the objective
    int points  # calls of fun for one finite difference; 0 if it has a gradient
    bint probes_call_fun
    bint coarse  # the differences are forward ones, and may yet become central
    double error  # the rounding error of the latest difference gradient


@cython.final
cdef class Machine:
    cdef Space space
    cdef Line line
    cdef Rule rule
    cdef readonly Stopping stopping
    cdef Best best
    cdef Patience patience
    cdef Search regular, opening  # the second searches along steepest descent
    cdef Diagnosis diagnosis
    cdef void *search  # one of those three: borrowed, since a reference would need the GIL
    cdef double max_step
    cdef bint watched
    cdef Source source

    cdef Request request
    cdef Sequel sequel
    cdef Move move
    cdef bint at_iterate  # the point is x itself: the start, or a gradient taken again
    cdef bint checking  # the point is no trial of the search: it is taken unless it lies higher
    cdef const double *gradient  # of the point being moved to
    cdef bint stuck
    cdef Reason reason
    cdef readonly long long nit, nfev, njev
    cdef readonly double gnorm

    cdef Request start(self, const double *x0, bint keep_memory) noexcept nogil
    cdef Request tell(self, double f, double slope, const double *gradient) noexcept nogil
    cdef Request stop(self, Reason reason) noexcept nogil

    cdef Request ask(self, Request request) noexcept nogil
    cdef bint examine(self, double f, double slope, const double *gradient) noexcept nogil
    cdef Request judge(self, Search search, bint finite, const double *gradient) noexcept nogil
    cdef Request give_up(self, Search search) noexcept nogil
    cdef Request fall_back(self, Sequel sequel) noexcept nogil
    cdef Request accept(self, const double *gradient) noexcept nogil
    cdef Request proceed(self) noexcept nogil
    cdef Request resume(self) noexcept nogil
    cdef Request follow(self, Move move) noexcept nogil
    cdef Request launch(self, Search search, double step) noexcept nogil
    cdef Request recover(self) noexcept nogil
    cdef Request diagnose(self, bint stuck) noexcept nogil
    cdef Request heed_diagnosis(self) noexcept nogil
    cdef Request finish(self) noexcept nogil
