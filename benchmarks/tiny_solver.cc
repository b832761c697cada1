// Ceres's TinySolver on a batch of peaks, with forward differences. It has no bounds or errors.
#include <ceres/tiny_solver.h>

#include <cmath>
#include <cstdint>

using Residuals = void (*)(intptr_t, const double *, intptr_t, double *, void *);

struct Differenced {
    using Scalar = double;
    enum { NUM_RESIDUALS = 32, NUM_PARAMETERS = 4 };
    Residuals fun;
    double *data;

    bool operator()(const double *x, double *r, double *jacobian) const {
        fun(NUM_PARAMETERS, x, NUM_RESIDUALS, r, data);
        for (int j = 0; jacobian && j < NUM_PARAMETERS; j++) {
            double z[] = {x[0], x[1], x[2], x[3]}, *column = jacobian + j * NUM_RESIDUALS;
            const double h = 1.5e-8 * std::fmax(std::fabs(x[j]), 1e-3), w = 1 / h;
            z[j] += h;
            fun(NUM_PARAMETERS, z, NUM_RESIDUALS, column, data);
            for (int i = 0; i < NUM_RESIDUALS; i++) column[i] = (column[i] - r[i]) * w;
        }
        return true;
    }
};

extern "C" void fit_all(Residuals fun, int rows, double *x, double *data) {
    ceres::TinySolver<Differenced> solver;
    for (int row = 0; row < rows; row++) {
        Eigen::Map<Eigen::Vector4d> kept(x + 4 * row);
        Eigen::Vector4d p = kept;
        solver.Solve(Differenced{fun, data + 32 * row}, &p);
        kept = p;
    }
}
