"""A thin wrapper through which the tests run each pass on arrays of their own."""

from cgcore._core.linalg.arrays cimport data
from cgcore._core.linalg.kernels cimport (
    cg_diagonal, cg_line, cg_move, cg_scaling, cg_terms, cg_variances, cg_wanted
)
from cgcore._core.linalg.space cimport Box, Maxima, Space


cdef class Passes:
    """Every array is contiguous float64 of one length, and is kept alive by the caller."""

    cdef Space space
    cdef Box box
    cdef double step
    cdef cg_line line
    cdef cg_terms older
    cdef cg_diagonal diagonal

    def __init__(self, x, g, d, point, double shift, double reach, d_last, y_last, older, weights):
        self.space = Space(len(x))
        self.space.open(2 * len(older) + 1)
        self.line = cg_line(
            data(x), data(g), data(d), data(point), shift, reach, data(d_last), data(y_last), 1)
        self.older = cg_terms(
            len(older), <const double **>self.space.reserve(len(older)), data(weights))
        for i, vector in enumerate(older):
            self.older.vectors[i] = data(vector)

    cdef tuple gathered(self):
        sums = self.space.reduction.packet[sizeof(Maxima) // sizeof(double):].copy()
        largest = self.space.reduction.maxima.largest
        self.space.reduction.clear()
        return sums, largest

    def confine(self, lower, upper, double step):
        """The passes then keep to this box, with the trial at that step."""
        self.box, self.step = Box(self.space), step
        self.box.set(lower, upper)

    def project(self, source, a, b, direction, clips):
        cdef cg_move move = cg_move(0, data(source), a, b, data(direction), False, 0, 1)
        self.space.project(&self.line, &move, &self.older, clips)
        return self.gathered()

    def set_diagonal(self, steps, changes, prior, low, high):
        """These two arrays are float32."""
        self.diagonal = cg_diagonal(<float *>data(steps), <float *>data(changes), prior, low, high)

    def times_diagonal(self, v):
        self.space.kernels.times_diagonal(0, self.space.n, &self.diagonal, data(v))

    def measure(self, gradient, bint scaled, conjugacy):
        cdef cg_wanted wanted = cg_wanted(NULL, conjugacy)
        if scaled:
            wanted.diagonal = &self.diagonal
        self.space.measure(&self.line, self.step, data(gradient), wanted, &self.older)
        return self.gathered()

    def scale(self, gradient, y, reach, weight, use, update):
        """`update` is None, or holds the fields of a cg_variances."""
        cdef cg_variances variances
        cdef cg_scaling job = cg_scaling(
            data(gradient), data(y), reach, weight, &self.diagonal, use, NULL)
        if update is not None:
            variances.keep_steps, variances.by_dd, variances.keep_changes, variances.by_yy = update
            job.update = &variances
        self.space.scale(&self.line, self.step, &job, &self.older)
        return self.gathered()

    def advance(self, step, source, a, b, direction, is_gradient, next_shift, next_step):
        cdef cg_move move = cg_move(
            step, data(source), a, b, data(direction), is_gradient, next_shift, next_step)
        self.space.advance(&self.line, &move, &self.older)
        return self.space.reduction.maxima.rate

    def place(self, step, out):
        self.space.place(&self.line, step, data(out))

    def dots(self, u):
        self.space.dots(data(u), &self.older, self.space.reduction.sums)
        return self.gathered()[0]

    def combine(self, a, u, out):
        self.space.combine(a, data(u), &self.older, data(out))

    def axpy(self, a, u, out):
        self.space.axpy(a, data(u), data(out))

    def dot(self, u, v):
        return self.space.local_dot(data(u), data(v))

    def norm(self, v, order):
        return self.space.norm(data(v), order)
