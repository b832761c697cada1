# The C kernels, which simd/kernels.h documents. They are linked into passes.pyx.

cdef extern from "linalg/simd/kernels.h" nogil:
    ctypedef struct cg_line:
        double *x
        double *g
        double *d
        double *point
        double shift, reach
        const double *d_last
        const double *y_last
        double least_size

    ctypedef struct cg_terms:
        Py_ssize_t count
        const double **vectors
        double *weights

    ctypedef struct cg_diagonal:
        float *steps
        float *changes
        double prior, low, high

    ctypedef struct cg_variances:
        double keep_steps, by_dd, keep_changes, by_yy

    ctypedef struct cg_wanted:
        const cg_diagonal *diagonal
        bint conjugacy

    ctypedef struct cg_scaling:
        const double *gradient
        double *y
        double reach, weight
        const cg_diagonal *diagonal
        bint use
        const cg_variances *update

    ctypedef struct cg_move:
        double step
        const double *source
        double a, b
        double *direction
        bint is_gradient
        double next_shift, next_step

    ctypedef struct cg_box:
        const double *lower
        const double *upper
        double low, high
        Py_ssize_t first

    ctypedef struct cg_triangle:
        double *entries
        Py_ssize_t stride

    ctypedef struct cg_short:
        Py_ssize_t n, stride
        double theta
        double *A
        double *B
        double *s
        double *y
        double *wA
        double *wB
        double *next_x
        double *next_g
        double *next_y
        double *masked
        double *Ay
        double *By
        double *z
        double *units
        double *least_size
        double *lower
        double *upper
        double gd, gg, yy, dy, dd, d_y0, s0_y, largest
        double slope, rate, crowding

    ctypedef struct cg_pair:
        double step, of_s, of_y, rho, weight

    enum:
        CG_BOX_BLOCK, CG_SLOPE, CG_CLIPPED_SLOPE
        CG_FUSED, CG_STRETCH, CG_WIDEST
        CG_GD, CG_GG, CG_GY, CG_YY, CG_DY, CG_DD, CG_GDG, CG_GDY, CG_YDY, CG_DBD, CG_MEASURES
        CG_UQ, CG_YQ, CG_PP, CG_NEW_YDY, CG_SUM_H, CG_SUM_INVERSE, CG_SCALES

    ctypedef struct cg_kernels:
        const char *name
        void (*measure)(
            Py_ssize_t, Py_ssize_t, const cg_line *, const double *, const cg_wanted *,
            const cg_terms *, double *, double *) noexcept nogil
        void (*scale)(
            Py_ssize_t, Py_ssize_t, const cg_line *, const cg_scaling *,
            const cg_terms *, double *, double *) noexcept nogil
        void (*advance)(
            Py_ssize_t, Py_ssize_t, const cg_line *, const cg_move *,
            const cg_terms *, double *) noexcept nogil
        void (*place)(Py_ssize_t, Py_ssize_t, const cg_line *, double, double *) noexcept nogil
        void (*dots)(
            Py_ssize_t, Py_ssize_t, const double *, const cg_terms *, double *) noexcept nogil
        void (*combine)(
            Py_ssize_t, Py_ssize_t, double, const double *, const cg_terms *,
            double *) noexcept nogil
        void (*times_diagonal)(Py_ssize_t, Py_ssize_t, const cg_diagonal *, double *) noexcept nogil
        void (*place_box)(
            Py_ssize_t, Py_ssize_t, const cg_line *, const cg_box *, double,
            double *) noexcept nogil
        void (*mask_box)(
            Py_ssize_t, Py_ssize_t, const cg_line *, const cg_box *, double, const double *,
            double *, double *) noexcept nogil
        void (*measure_box)(
            Py_ssize_t, Py_ssize_t, const cg_line *, const cg_box *, double, const double *,
            const cg_wanted *, const cg_terms *, double *, double *) noexcept nogil
        void (*scale_box)(
            Py_ssize_t, Py_ssize_t, const cg_line *, const cg_scaling *, double *) noexcept nogil
        void (*project_box)(
            Py_ssize_t, Py_ssize_t, const cg_line *, const cg_box *, const cg_move *, int,
            double *, double *) noexcept nogil
        void (*first_loop)(
            Py_ssize_t, const cg_triangle *, const double *, double *, double *,
            double *) noexcept nogil
        double (*second_loop)(
            Py_ssize_t, const cg_triangle *, const double *, const double *, double, const double *,
            double *, double *) noexcept nogil
        void (*measure_short)(
            cg_short *, const cg_line *, double, const double *, const double *) noexcept nogil
        void (*multiply_short)(cg_short *) noexcept nogil
        void (*update_short)(cg_short *, const double *, const cg_pair *) noexcept nogil
        void (*advance_short)(cg_short *, const cg_line *, const cg_pair *) noexcept nogil

    const cg_terms NO_TERMS
    const cg_kernels *cg_level(int index)
