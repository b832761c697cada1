# The C kernels; simd/kernels.h documents them.

cdef extern from "simd/kernels.h" nogil:
    ctypedef struct cg_line:
        double *x
        double *g
        double *d
        double *point
        double shift, reach
        const double *d_last
        const double *y_last

    ctypedef struct cg_terms:
        Py_ssize_t count
        const double **vectors
        double *weights

    ctypedef struct cg_wanted:
        const double *diagonal
        bint conjugacy, lesson

    ctypedef struct cg_scaling:
        const double *gradient
        double *y
        double reach, weight
        double *diagonal
        bint use, learn
        double rescale, by_dd, by_yy

    ctypedef struct cg_move:
        double step
        const double *source
        double a, b
        double *direction
        bint is_gradient
        double next_shift, next_step

    enum:
        CG_FUSED, CG_STRETCH
        CG_GD, CG_GG, CG_GY, CG_YY, CG_DY, CG_DD, CG_GDG, CG_GDY, CG_YDY, CG_DBD, CG_MEASURES
        CG_UQ, CG_YQ, CG_PP, CG_SCALES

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
            const cg_terms *) noexcept nogil
        void (*place)(Py_ssize_t, Py_ssize_t, const cg_line *, double, double *) noexcept nogil
        void (*dots)(
            Py_ssize_t, Py_ssize_t, const double *, const cg_terms *, double *) noexcept nogil
        void (*combine)(
            Py_ssize_t, Py_ssize_t, double, const double *, const cg_terms *,
            double *) noexcept nogil


cdef const cg_kernels *active() noexcept nogil
