cdef enum Basis:  # of the evidence
    TOLERANCES  # the user's, which hold to the letter
    METHOD  # the model that the method has built on its way
    MEASURED  # a verification

cpdef enum Decision:
    CONTINUE
    VERIFY
    CONVERGED
    IMPRECISE

cdef struct Evidence:  # about the iterate, and never a verdict
    Basis basis
    bint gradient_is_small  # its norm and its error are both within gtol
    bint f_has_stopped  # a test by ftol holds
    bint has_stalled  # the method can go no further
    double f, fall  # since the start
    double promise  # the decrease that the model expects; inf if f is nothing like a quadratic
    double step  # to there, relative to the sizes of the variables
    # The rest is measured.
    bint is_whole  # it has taken every direction, so its Newton step is exact
    double found  # the decrease to the lowest trial
    double noise  # of f
    double error  # of the promise
    double stiffest, softest  # curvatures, with each variable in units of its size
    double reach  # of the probe that measured the softest; inf if some direction is flat
    double drift  # how many times x0 a variable has grown, along which f falls ever more slowly
    int effort  # the vetoes so far of points with a small gradient, more for those of a large n


cdef Decision convergence_test(const Evidence *e) noexcept nogil
cdef double amount_that_matters(const Evidence *e) noexcept nogil
