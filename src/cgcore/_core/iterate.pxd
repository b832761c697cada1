cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt

from cgcore._core.linalg.bounds cimport is_pressed
from cgcore._core.linalg.kernels cimport (
    CG_DD, CG_DY, CG_GD, CG_GG, CG_GY, CG_YY, NO_TERMS, cg_line, cg_move, cg_short, cg_terms,
    cg_wanted
)
from cgcore._core.linalg.space cimport Box, Maxima, Space
from cgcore._core.searches cimport Trial

cdef extern from *:
    # After a step that met a limit and no curvature, the next is so many times as long.
    const double LINEAR_GROWTH "4.0"
    const double PAST_THE_BOUND "(1 + 9e-16)"  # Rounding then cannot stop a step short of it.

cpdef enum TrialStep:
    OWN  # The direction suggests the step.
    UNIT
    PREVIOUS  # The step is as long as the last one.

cpdef enum FirstStep:  # These rules apply before there is a last step.
    SCALED_TO_X
    UNIT_LENGTH
    UNIT_STEP
    AT_LEAST_UNIT  # The step has length 1, or more for a large x.

cdef enum Loan:  # A loan says what the spare vector holds, which names its one writer.
    DIRECTION_WORK  # A direction works in it between two searches.
    LOWEST_GRADIENT  # It holds the gradient of the lowest trial of a search.
    ACCEPTED_GRADIENT  # This lasts from the end of a search until the vectors move.
    UNIT_FACTORS  # This lasts while the scale is measured.
    RESIDUAL  # A verification keeps the residual of its conjugate gradients there.

cdef extern from "<assert.h>" nogil:
    void check "assert"(bint condition)  # It acts only in a build with sanitizers.

cdef struct Products:  # Here g is the trial's gradient, g0 the origin's, and y = g - g0.
    double gd, gg, gy, yy, dy, dd
    double largest  # This is max|g|, in the user's units.


@cython.final
cdef class Line:
    cdef Space space
    cdef readonly Box box  # It is None without bounds.
    cdef TrialStep trial_step
    cdef FirstStep first_step
    cdef bint differenced  # The gradients are finite differences.
    cdef double epsilon  # f seems to be computed in an arithmetic of this precision.

    # v.x is the iterate and v.g its gradient, both evaluated. The direction owns the room of v.d
    # and `spare`, and the driver that of v.point. Others reach `spare` through `lend` and `lent`.
    cdef cg_line v
    cdef double *spare
    cdef Loan loan
    cdef double *along  # v.point lies along this vector, which is v.d except for a probe.

    cdef double f, gg, largest  # These belong to the iterate, and are NaN until they are known.
    cdef Trial origin  # The line starts at the iterate, or at a predicted point near it.
    cdef double length  # |d|, or NaN if the direction does not know it
    cdef double limit  # No longer step stays in the box.
    cdef double rate  # kernels.h defines the rate of d. It is this rank's, unless there is a box.
    cdef double near  # The step limit allows no longer step. It is inf if there is no limit.
    cdef double step  # v.point lies at this step.
    cdef Trial trial  # This is the latest answer.
    cdef Products products  # They belong to `trial`, if it came with a gradient.
    cdef bint moving  # `trial` is accepted: f, gg and largest are its own, but v.x and v.g lag
    cdef double last_length, longest  # These are lengths of steps taken, or 0 if unknown.
    cdef bint was_linear  # Only a bound or the step limit has ended the last step.
    cdef double curvature  # The next opening step goes by this curvature, unless it is 0.

    cdef void borrow_point(self, double *point) noexcept nogil
    cdef void start(self, bint keep_lengths) noexcept nogil
    cdef bint move_inside(self) noexcept nogil
    cdef void set_differenced(self, bint differenced) noexcept nogil
    cdef void set_epsilon(self, double epsilon) noexcept nogil
    cdef void set_least_size(self, double size) noexcept nogil
    cdef void set_start(self, double f, const double *faulty_gradient) noexcept nogil
    cdef void probe(self, double *along, double step) noexcept nogil
    cdef void aim_inside(self, Py_ssize_t i, double entry) noexcept nogil
    cdef void revisit(self, double step, double f) noexcept nogil
    cdef void infer_slope(self) noexcept nogil
    cdef void write_iterate(self, double *out) noexcept nogil
    cdef void forget_step(self) noexcept nogil
    cdef void commit(self, const double *gradient) noexcept nogil
    cdef void commit_without_gradient(self, double step, double f) noexcept nogil
    cdef void recentre(self, const double *gradient) noexcept nogil
    cdef void restore(self, const double *x, const double *g, double f) noexcept nogil
    cdef void rescale(self, const double *factors) noexcept nogil
    cdef void set_curvature(self, double curvature) noexcept nogil
    cdef void stay(self) noexcept nogil
    cdef void turn(self, double a, const double *source, double b, double slope, double length,
                   double step) noexcept nogil
    cdef void turn_to(self, const cg_move *move, const cg_terms *older, double slope, double reach,
                      const double *d_last, const double *y_last) noexcept nogil
    cdef void project(self, cg_move move, const cg_terms *older) noexcept nogil
    cdef void aim_in_box(self, const cg_move *move, const cg_terms *older) noexcept nogil
    cdef double measure_length(self) noexcept nogil
    cdef double opening_step(self, double length, double slope) noexcept nogil

    cdef inline void borrow(self, double *d, double *spare) noexcept nogil:
        self.v.d, self.along, self.spare = d, d, spare

    cdef inline void clear_padding(self, Py_ssize_t i) noexcept nogil:
        """An entry past n, which only the kernels for short vectors read."""
        self.v.x[i] = self.v.g[i] = self.v.d[i] = 0

    cdef inline double *lend(self, Loan loan) noexcept nogil:
        """The spare vector, to be overwritten. That ends the last loan."""
        self.loan = loan
        return self.spare

    cdef inline double *lent(self, Loan loan) noexcept nogil:
        """The same again, with what its borrower has written. Sanitized builds check who asks."""
        check(self.loan == loan)
        return self.spare

    cdef inline double *scratch(self) noexcept nogil:
        """A vector that is free from an answer until the next point is written."""
        return self.v.point

    cdef inline void place(self, double step) noexcept nogil:
        self.step = step
        self.write(self.v.point)

    cdef inline void aim(self, Py_ssize_t i, double entry) noexcept nogil:
        """Set one entry of d, for a probe from a line that is a single point."""
        self.v.d[i] = entry

    cdef inline void aim_along(self, const double *u, double factor=1) noexcept nogil:
        """The same for all of d. u may be d itself."""
        self.space.combine(factor, u, &NO_TERMS, self.v.d)

    cdef inline void add(self, double factor, const double *u) noexcept nogil:
        self.space.add(factor, u, self.v.d)

    cdef inline void add_terms(self, const cg_terms *terms) noexcept nogil:
        self.space.combine(1, self.v.d, terms, self.v.d)

    cdef inline void keep_near(self, double step) noexcept nogil:
        self.near = step

    cdef inline cg_line view(self) noexcept nogil:
        """The line on which v.point lies."""
        cdef cg_line line = self.v
        line.d = self.along
        return line

    cdef inline void write(self, double *out) noexcept nogil:
        cdef cg_line line = self.view()
        self.space.place(&line, self.step, out)

    cdef inline void measure(self, const double *gradient, cg_wanted wanted,
                             const cg_terms *older) noexcept nogil:
        cdef cg_line line = self.view()
        self.space.measure(&line, self.step, gradient, wanted, older)

    cdef inline const double *masked(self, const double *gradient, double *out=NULL) noexcept nogil:
        """The gradient at v.point, with 0 for the active variables: in `out` or the scratch."""
        if self.box is None:
            return gradient
        if out == NULL:
            out = self.scratch()
        self.space.mask(&self.v, 0 if gradient == self.v.g else self.step, gradient, out)
        return out

    cdef inline double masked_entry(self, Py_ssize_t i) noexcept nogil:
        """Of the iterate's gradient."""
        return 0 if self.is_active(i) else self.v.g[i]

    cdef inline bint is_active(self, Py_ssize_t i) noexcept nogil:
        return self.box is not None and is_pressed(self.space.box, i, self.v.x[i], self.v.g[i])

    cdef inline void read_products(self) noexcept nogil:
        """Take the products of a measuring pass from the reduced packet."""
        cdef const double *sums = self.space.reduction.sums
        cdef const Maxima *maxima = self.space.reduction.maxima
        self.products = Products(sums[CG_GD], sums[CG_GG], sums[CG_GY], sums[CG_YY], sums[CG_DY],
                                 sums[CG_DD], maxima.largest)

    cdef inline void record(self, double f, double slope, bint has_slope,
                            bint has_gradient) noexcept nogil:
        """Set `trial`. The products of its gradient, if it has one, have been read."""
        cdef bint finite = isfinite(f) != 0
        if has_gradient:
            slope = self.products.gd  # It is not finite if any entry of g or d is not.
        if has_gradient or has_slope:
            finite = finite and isfinite(slope)
        self.trial = Trial(self.step, f if finite else INFINITY, slope if finite else NAN)

    cdef inline void note_step(self) noexcept nogil:
        self.curvature = 0
        self.was_linear = (self.box is not None or self.near < INFINITY) and self.products.dy <= 0
        self.last_length = fabs(self.step) * sqrt(self.products.dd)
        if self.last_length == INFINITY:
            self.last_length = 0
        self.longest = max(self.longest, self.last_length)

    cdef inline void accept(self) noexcept nogil:
        """Make the trial the iterate. The vectors follow in `commit`, `turn` or `turn_to`."""
        self.f, self.gg, self.largest = self.trial.f, self.products.gg, self.products.largest
        self.moving = True

    cdef inline void record_short(self, double f, const cg_short *H) noexcept nogil:
        """Set `trial` and its products from `measure_short`."""
        self.products = Products(H.gd, H.gg, 0, H.yy, H.dy, H.dd, H.largest)
        self.trial = Trial(self.step, f, H.gd)

    cdef inline void turn_short(self, const cg_short *H) noexcept nogil:
        """`advance_short` has moved the vectors, and has written the next trial."""
        self.origin = Trial(0, self.f, H.slope)
        self.step, self.length, self.rate, self.moving = 1, NAN, H.rate, False
        if H.lower != NULL:
            self.limit = PAST_THE_BOUND / H.crowding

    cdef inline double choose_step(self, double suggestion, double length) noexcept nogil:
        """The first trial along a direction of that length."""
        if self.trial_step == UNIT:
            return 1
        return self.last_length / length if self.trial_step == PREVIOUS else suggestion


@cython.final
cdef class Best:
    cdef Line line
    cdef double start_f, least_f  # These are the first and the least f of the iterates.
    cdef double inherited_f  # This is the start_f of the run that this one resumes, or NaN.
    cdef double failed_f  # f had this value at a start on a singular bound. Otherwise it is NaN.
    cdef double step, f  # This is the line's lowest trial. f is inf if none is below the iterate.
    cdef bint has_gradient  # The line's spare vector holds the gradient of that trial.
    cdef double kept_f  # It is inf unless a point is kept.
    cdef double *kept  # It holds that point's x, and then its g.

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

    cdef inline void note_descent(self, double f) noexcept nogil:
        """`before_move`, for a trial that is known to be the lowest point of the run."""
        self.least_f, self.f = f, INFINITY
