/* The vector kernels: the only loops over n in an iteration.
 *
 * Each works on the elements [lo, hi), at any alignment, and adds its sums to those it is
 * given, so a pass can be split into blocks. The order of summation depends on hi - lo and
 * the SIMD level alone. An output may be one of the inputs, but may not overlap one otherwise.
 */
#ifndef CGCORE_KERNELS_H
#define CGCORE_KERNELS_H

#include <float.h>
#include <stddef.h>

#if defined(__x86_64__) || (defined(_M_X64) && !defined(_M_ARM64EC))
#define CG_X86_64 1
#endif

/* The line being searched. x and g are evaluated; the line starts from x + shift d_last,
 * where the gradient is predicted to be g0 = g + reach y_last. Without a shift, g0 = g and
 * the last pair is not read. */
typedef struct {
    double *x, *g, *d;
    double *point; /* handed to the objective; scratch between a reply and the next request */
    double shift, reach;
    const double *d_last, *y_last;
    double least_size; /* positive; the rate of a direction is max(|d| / max(|x|, least_size)) */
} cg_line;

/* A pass that runs backwards does so by stretches of this many elements. */
enum { CG_STRETCH = 32768 };

/* Up to CG_FUSED vectors ride along in a fused pass; dots and combine take any number. */
enum { CG_FUSED = 2 };
typedef struct {
    ptrdiff_t count;
    const double **vectors;
    double *weights;
} cg_terms;
static const cg_terms NO_TERMS = {0, NULL, NULL};

/* The learnt diagonal D of directions/diagonal.pyx. With H = sqrt((steps + prior) / (changes +
 * prior)), D is H / clip(H, low, high). */
typedef struct {
    float *steps, *changes;
    double prior, low, high;
} cg_diagonal;

/* steps <- keep_steps steps + by_dd d^2, and changes <- keep_changes changes + by_yy y^2. */
typedef struct {
    double keep_steps, by_dd, keep_changes, by_yy;
} cg_variances;

/* What measure gathers, with g the trial's gradient, y = g - g0, and B the inverse of D. */
enum { CG_GD, CG_GG, CG_GY, CG_YY, CG_DY, CG_DD, CG_GDG, CG_GDY, CG_YDY, CG_DBD, CG_MEASURES };

typedef struct {
    const cg_diagonal *diagonal; /* if NULL, the four products with it are skipped */
    int conjugacy;               /* whether g'y, g'Dg and g'Dy are needed */
} cg_wanted;

/* What scale gathers, with p = g + reach y the gradient at the next origin. An update of the
 * diagonal adds y'Dy for the new D, and the sums of H and of 1 / H. */
enum { CG_UQ, CG_YQ, CG_PP, CG_NEW_YDY, CG_SUM_H, CG_SUM_INVERSE, CG_SCALES };

typedef struct {
    const double *gradient;      /* the trial's; becomes line.g */
    double *y;                   /* receives gradient - g0 */
    double reach;                /* p = gradient + reach y */
    double weight;               /* u = p + weight y + the older terms */
    const cg_diagonal *diagonal; /* or NULL */
    int use;                     /* whether q, which goes to line.point, is D u rather than u */
    const cg_variances *update;  /* made before D is used, unless it is NULL */
} cg_scaling;

typedef struct {
    double step;          /* x <- x + shift d_last + step d */
    const double *source; /* direction = a source + b d + the older terms */
    double a, b;
    double *direction;
    int is_gradient;      /* whether source also becomes line.g */
    double next_shift, next_step; /* point <- x + next_shift d + next_step direction */
} cg_move;

/* Bounds. Where an array is NULL, the scalar stands for all its entries. Within a box, the line
 * has no shift, and a point that reaches a bound lies on it exactly. */
typedef struct {
    const double *lower, *upper;
    double low, high;
    ptrdiff_t first; /* the variable that the arrays begin with */
} cg_box;

enum { CG_BOX_BLOCK = 512 }; /* the longest range of measure_box */
enum { CG_SLOPE, CG_CLIPPED_SLOPE };

/* d_i'y_j for i <= j, at [i stride + j] and again at [j stride + i]. */
typedef struct {
    double *entries;
    ptrdiff_t stride;
} cg_triangle;

enum { CG_WIDEST = 8 }; /* the two loops may read this far past the pairs' own arrays */

/* The matrix H = theta A + B of directions/short.pyx, and the vectors of its iteration. Each row
 * and vector has `stride` entries, with zeros past n, and so have x, g and d of its line. */
typedef struct {
    ptrdiff_t n, stride;
    double theta, *A, *B;
    double *s, *y, *wA, *wB; /* the last pair, whose update M -= s w' + w s' is still to be made */
    double *next_x, *next_g, *next_y, *masked; /* of a trial: x, g, g - g0 and the masked g */
    double *Ay, *By, *z;                       /* A and B times next_y, and H times masked */
    double *units, *least_size;                /* of each variable; both are 1 past n */
    double *lower, *upper;                     /* NULL without a box */
    double gd, gg, yy, dy, dd, d_y0, s0_y, largest; /* of a trial; s0 and y0 are the last pair */
    double slope, rate, crowding;                   /* of a new direction, as from project_box */
} cg_short;

/* The pair s = step along - of_s s0, y = next_y - of_y y0, with rho = 1 / s'y. Its update is BFGS
 * with `weight` times the usual s s' / s'y, so that H y = weight s. */
typedef struct {
    double step, of_s, of_y, rho, weight;
} cg_pair;

typedef struct {
    const char *name;
    /* sums: the CG_MEASURES products, then gradient'v for each older v. largest: max|g|. */
    void (*measure)(ptrdiff_t lo, ptrdiff_t hi, const cg_line *line, const double *gradient,
                    const cg_wanted *wanted, const cg_terms *older, double *sums, double *largest);
    /* sums: the CG_SCALES products, then q'v for each older v. largest: max|p|. */
    void (*scale)(ptrdiff_t lo, ptrdiff_t hi, const cg_line *line, const cg_scaling *job,
                  const cg_terms *older, double *sums, double *largest);
    /* largest[1]: the rate of the direction. */
    void (*advance)(ptrdiff_t lo, ptrdiff_t hi, const cg_line *line, const cg_move *job,
                    const cg_terms *older, double *largest);
    /* out = x + shift d_last + step d, to the same bits as advance. */
    void (*place)(ptrdiff_t lo, ptrdiff_t hi, const cg_line *line, double step, double *out);
    void (*dots)(ptrdiff_t lo, ptrdiff_t hi, const double *u, const cg_terms *terms, double *sums);
    /* out = a u + the weighted terms. out may be u, but none of the terms. */
    void (*combine)(ptrdiff_t lo, ptrdiff_t hi, double a, const double *u, const cg_terms *terms,
                    double *out);
    /* v = D v. */
    void (*times_diagonal)(ptrdiff_t lo, ptrdiff_t hi, const cg_diagonal *diagonal, double *v);

    void (*place_box)(ptrdiff_t lo, ptrdiff_t hi, const cg_line *line, const cg_box *box,
                      double step, double *out);
    /* out = the masked gradient at the step. Unless y is NULL, also move line.x and line.g there,
     * and write y, which is 0 for a variable that has stayed on a bound. */
    void (*mask_box)(ptrdiff_t lo, ptrdiff_t hi, const cg_line *line, const cg_box *box,
                     double step, const double *gradient, double *y, double *out);
    /* Like measure, with that y, and with the masked gradient m in g'g and largest. It leaves out
     * the products for conjugacy. Then come m'v for each older v, y'v for each, and m'd. */
    void (*measure_box)(ptrdiff_t lo, ptrdiff_t hi, const cg_line *line, const cg_box *box,
                        double step, const double *gradient, const cg_wanted *wanted,
                        const cg_terms *older, double *sums, double *largest);
    /* The rest of scale, once line.point holds m + the older terms and job.y holds y. */
    void (*scale_box)(ptrdiff_t lo, ptrdiff_t hi, const cg_line *line, const cg_scaling *job,
                      double *sums);
    /* direction = a source + b d, but 0 where a variable is active or would leave the box at once;
     * if it clips, the move to the projection of x + direction, which goes to line.point.
     * sums: the slopes of both. largest: 1 / the longest feasible step of the first, and then
     * the rate of the direction. */
    void (*project_box)(ptrdiff_t lo, ptrdiff_t hi, const cg_line *line, const cg_box *box,
                        const cg_move *job, int clips, double *sums, double *largest);

    /* See Pairs. The first writes its weights twice, and the second reads them as `first`. */
    void (*first_loop)(ptrdiff_t count, const cg_triangle *products, const double *dg, double *work,
                       double *weights, double *copy);
    double (*second_loop)(ptrdiff_t count, const cg_triangle *products, const double *steps,
                          const double *first, double theta, const double *yq, double *work,
                          double *weights);

    /* Fill in the vectors and sums of the trial at that step. The gradient is multiplied by the
     * units unless they are NULL, but `largest` is of its masked entries as they are given. */
    void (*measure_short)(cg_short *h, const cg_line *line, double step, const double *gradient,
                          const double *units);
    /* Make the pending update, and set Ay, By and z. */
    void (*multiply_short)(cg_short *h);
    /* Update H by a pair, and set z. */
    void (*update_short)(cg_short *h, const double *along, const cg_pair *pair);
    /* The same along d. Then move the line to the trial, turn it to -z as far as the box allows,
     * and write the point at a step of 1, in the user's units. */
    void (*advance_short)(cg_short *h, const cg_line *line, const cg_pair *pair);
} cg_kernels;

/* The index-th level that this processor runs, from the baseline up; NULL past the last. */
const cg_kernels *cg_level(int index);

#endif
