/* The two loops of BFGS on the products of its pairs; loops.h includes this.
 *
 * Each is a triangular solve. The entry that the next pair needs is carried in a scalar, so that
 * no pair waits for the vectors of the last. Those run past the triangle, into entries of `work`
 * that have been used already. Nothing is fused: all levels, and so all ranks, get the same bits.
 */

OPERATION void eliminate(const double *from, double factor, const double *row, double *out)
{
    store(out, sub(load(from, WIDTH), mul(splat(factor), load(row, WIDTH))), WIDTH);
}

TARGET static void first_loop(ptrdiff_t count, const cg_triangle *products, const double *dg,
                              double *work, double *weights, double *copy)
{
    const ptrdiff_t stride = products->stride;
    double next = count ? dg[count - 1] : 0;
    for (ptrdiff_t j = count - 1; j >= 0; j--, dg = work) {
        const double *row = products->entries + j * stride;
        const double share = next / row[j];
        weights[j] = copy[j] = -share;
        if (j > 0) next = dg[j - 1] - share * row[j - 1];
        for (ptrdiff_t i = 0; i < j - 1; i += WIDTH)
            eliminate(dg + i, share, row + i, work + i);
    }
}

TARGET static double second_loop(ptrdiff_t count, const cg_triangle *products, const double *steps,
                                 const double *first, double theta, const double *yq, double *work,
                                 double *weights)
{
    const ptrdiff_t stride = products->stride;
    double next = theta * yq[0], squares = 0;
    const ptrdiff_t lo = 0, hi = count;
    EACH_VECTOR(store(work + i, mul(splat(theta), load(yq + i, k)), WIDTH););
    for (ptrdiff_t i = 0; i < count; i++) {
        const double *row = products->entries + i * stride;
        const double moved = steps[i] * first[i], weight = moved + next / row[i];
        weights[i] = weight;
        squares += moved * (first[i] * row[i]);
        next = work[i + 1] - weight * row[i + 1];
        for (ptrdiff_t j = (i + 2) & -WIDTH; j < count; j += WIDTH)
            eliminate(work + j, weight, row + j, work + j);
    }
    return squares;
}
