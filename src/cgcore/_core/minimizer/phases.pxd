# What the minimizer asks for, and the phases of its loop. docs/architecture.md has their graph.

cdef enum Request:  # Each is made at line.v.point. A gradient is always welcome.
    DONE
    VALUE
    VALUE_AND_SLOPE  # The slope is along line.v.d. The gradient will do in its place.
    GRADIENT  # The value at this point is already known.
    PROBE_GRADIENT  # The point is new, and its value is of no interest.
    PROBE_VALUE_AND_GRADIENT
    REPORT  # Nothing is wanted. The point is a new iterate, for whoever watches.

cdef enum Phase:
    # An ordinary run
    START
    AT_ITERATE
    DIRECTION
    READ_PROBE  # It serves the methods that probe the Hessian.
    OPEN_SEARCH
    SEARCH
    CHECK_POINT  # It evaluates a point that no search has chosen.
    READ_GRADIENT  # It completes a point that has only a value.
    ACCEPT
    TEST
    MOVE
    REQUEST
    WAIT
    # A run in trouble, or at its end
    PROPOSE
    LEAVE_LINE
    RESUME  # It follows a step that is not ordinary.
    RECOVER
    MEASURE  # It feeds a Measurement, such as the verification.
    CONCLUDE  # It acts on what that has found.
    STOP  # Any phase may come here.
    FINISH  # It restores the best point.

cdef enum Outcome:  # How the line was left decides what follows the move.
    WOLFE_STEP  # The method updates its direction from this step.
    OTHER_STEP  # The method goes on without learning from this step.
    VETO  # A verification has found a lower point.
    NEW_CURVATURE  # There is no step. Differences have measured the curvature, to set the scale.
    FAILED_SEARCH
    COARSE_GRADIENT  # The gradient passes the test, but its error is too large to tell.
    LAST_STEP

cdef struct Source:  # An objective reports this of itself.
    int points  # One finite difference takes so many calls of fun. It is 0 with a gradient.
    bint probes_call_fun
    bint adaptive  # The minimizer may choose between forward and central differences.
    bint inexact  # The gradient comes from differences of real values, and not a complex step.

cdef struct Accuracy:  # Differences report this with each gradient.
    double error  # No entry errs by more. It is inf if unknown.
    double resolution  # Under 1, forward differences are too coarse here.
    const double *curvature  # It holds each variable's in the user's units, if just measured.
    double terms  # This is then the largest curvature_i x_i^2.
    bint forward  # The differences were forward ones.
    bint new_scale  # Some variable has shown a curvature for the first time.
