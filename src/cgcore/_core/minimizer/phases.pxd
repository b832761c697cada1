# What the minimizer asks for, and the phases of its loop. docs/architecture.md describes
# each.

cdef enum Request:  # at line.v.point; a gradient is always welcome
    DONE
    VALUE
    VALUE_AND_SLOPE  # the slope along line.v.d, or the gradient
    GRADIENT  # at a point whose value it has been told
    PROBE_GRADIENT  # at a new point, whose value is of no interest
    PROBE_VALUE_AND_GRADIENT
    REPORT  # nothing: the point is a new iterate, for whoever watches

cdef enum Phase:
    # An ordinary run
    START
    AT_ITERATE
    DIRECTION
    READ_PROBE
    PROPOSE
    OPEN_SEARCH
    SEARCH
    CHECK_POINT
    READ_GRADIENT
    ACCEPT
    TEST
    MOVE
    REQUEST
    WAIT
    # A run in trouble, or at its end
    LEAVE_LINE
    RESUME
    RECOVER
    MEASURE
    CONCLUDE
    STOP
    FINISH

cdef enum Outcome:  # how the line was left, which decides what follows the move
    WOLFE_STEP  # the method goes on from it
    OTHER_STEP  # the method goes on without it
    VETO  # a verification has found a lower point
    NEW_CURVATURE  # no step: differences have measured the curvature, to set the scale
    FAILED_SEARCH
    COARSE_GRADIENT  # the gradient passes the test, but its error is too large to tell
    LAST_STEP

cdef struct Source:  # what an objective reports of itself
    int points  # calls of fun for one finite difference; 0 if it has a gradient
    bint probes_call_fun
    bint adaptive  # the minimizer may choose between forward and central differences
    bint inexact  # differences of real values, as a complex step is not

cdef struct Accuracy:  # what differences report with each gradient
    double error  # of its entries, at most; inf if unknown
    double resolution  # of forward differences here: under 1, they are too coarse
    const double *curvature  # each variable's, in the user's units, if it has just been measured
    double terms  # the largest curvature_i x_i^2, if so
    bint forward  # the differences were forward ones
    bint new_scale  # some variable has shown a curvature for the first time
