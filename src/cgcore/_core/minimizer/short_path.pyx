"""The ordinary iteration of the default scalcg on short vectors, in one function.

The loop takes some ten phases and a dozen passes for an iteration, which is most of the time of a
small solve. Here a trial that meets the strong Wolfe conditions, and lowers f clearly, becomes the
iterate in two calls of kernels. This path keeps no state but in the loop's own parts, so the loop
can take any answer that it leaves alone: a trial that is refused, one that passes the gradient
test, and whatever is not finite, lost in noise or very large.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY

from cgcore._core.directions.direction cimport CONJUGATE
from cgcore._core.directions.short cimport Short
from cgcore._core.linalg.bounds cimport lower_bound, upper_bound
from cgcore._core.linalg.kernels cimport cg_pair, cg_short
from cgcore._core.minimizer.phases cimport SEARCH, Phase
from cgcore._core.minimizer.run_state cimport RunState
from cgcore._core.searches cimport Search, Trial, is_flat_enough, is_sufficient

cdef const double LARGEST_SQUARE = 1e80  # Beyond this d'd or g'g, the loop watches for overflow.


@cython.final
cdef class ShortPath:
    def __init__(self, Short direction, Search search):
        self.direction, self.search = direction, search

    cdef void load(self, RunState run) noexcept nogil:
        """It fails if a bound has lost digits in scaling, since no point would be clipped."""
        cdef cg_short *H = &self.direction.matrix
        cdef Py_ssize_t i
        self.is_loaded = True
        for i in range(H.n):
            H.units[i] = run.scale.unit(i)
            H.least_size[i] = max(run.scale.scaled(i, run.limit.least_extent(i)), DBL_MIN)
            if H.lower != NULL:
                H.lower[i] = lower_bound(run.space.box, i)
                H.upper[i] = upper_bound(run.space.box, i)
                self.is_loaded &= (
                    H.lower[i] * H.units[i] == lower_bound(&run.line.box.user, i)
                    and H.upper[i] * H.units[i] == upper_bound(&run.line.box.user, i))

    cdef Phase iterate(self, RunState run, double f, const double *gradient) noexcept nogil:
        """Take the answer to a trial, in the user's units. Return SEARCH if that is left to the
        loop, REQUEST if the next trial has been written, and else the phase that has to follow."""
        cdef cg_short *H = &self.direction.matrix
        cdef double step = run.line.step, slope = run.line.origin.slope
        if not self.is_loaded:
            self.load(run)
        run.space.kernels.measure_short(H, &run.line.v, step, gradient, H.units)
        run.noise.note_value(f)
        if not (self.is_loaded and is_sufficient(self.search, run.line.origin, Trial(step, f, H.gd))
                and is_flat_enough(self.search, slope, H.gd) and -INFINITY < f < run.best.f
                and 0 < H.dy and 0 < H.yy and 1 / LARGEST_SQUARE < H.gg + H.dd < LARGEST_SQUARE
                and run.best.kept_f == INFINITY and f <= run.best.least_f
                and run.termination.is_plain_step(f, H.largest, run.nit + 1, run.noise)):
            return SEARCH
        if run.termination.verifies and run.nit + 1 >= run.scale.next_sample:
            run.scale.sample(H.next_g, run.nit + 1)
            self.load(run)
            if run.scale.in_doubt:
                return SEARCH

        # ACCEPT, TEST and MOVE
        run.count_iteration()
        run.line.record_short(f, H)
        run.limit.note_step()
        run.best.note_descent(f)
        run.line.note_step()
        run.line.accept()
        run.termination.note_plain_step(run.nit)
        run.forecast.note_iterate(f, run.nit)
        run.recovery.note_success()

        if run.watched:
            self.moved = step * run.scale.length(2)

        # DIRECTION
        cdef cg_pair pair = self.direction.choose_pair(step, f)
        run.space.kernels.advance_short(H, &run.line.v, &pair)
        run.line.turn_short(H)
        self.owes_search = False
        if H.crowding > 1:
            return run.follow(self.direction.descend())
        if not (H.slope < 0 and H.rate <= run.limit.multiple) or (
                run.termination.verifies and run.forecast.is_slight(-H.slope / 2)):
            return run.follow(CONJUGATE)

        # OPEN_SEARCH, but for the search itself, which most first trials do not need
        run.limit.settle_exactly(H.rate)
        self.owes_search = True
        return run.ask_for_first_trial()
