/* Products of matrices, which all samples share, with a vector for each sample. */
#include "kernel.h"

/* A few rows at once, so that their sums stay in registers and each x is loaded only once. */
INLINE void panel_product(int height, const double *matrix, int64_t per_row, int64_t per_column,
                          int64_t columns, const Row *restrict x, Row *restrict out, int adding) {
    Vector sums[6][PARTS];
    for (int a = 0; a < height; a++) EACH_PART sums[a][b] = adding ? out[a].part[b] : (Vector){0};
    for (int64_t j = 0; j < columns; j++)
        for (int a = 0; a < height; a++) {
            double entry = matrix[a * per_row + j * per_column];
            EACH_PART sums[a][b] += entry * x[j].part[b];
        }
    for (int a = 0; a < height; a++) EACH_PART out[a].part[b] = sums[a][b];
}

/* out = matrix x, or out += matrix x, for a dense matrix with any strides. */
void dense_product(const double *matrix, int64_t per_row, int64_t per_column, int64_t rows,
                   int64_t columns, const Row *x, Row *out, int adding) {
#define PANELS(height) \
    for (; i + height <= rows; i += height) \
        panel_product(height, matrix + i * per_row, per_row, per_column, columns, x, out + i, adding);
    int64_t i = 0;
    PANELS(6) PANELS(4) PANELS(2) PANELS(1)
}

/* out = A x, for a matrix A with the pattern of M and K. */
void product(const Equations *equations, const double *entries, const Row *restrict x,
             Row *restrict out) {
    int64_t size = equations->size;
    const int32_t *starts = equations->starts, *columns = equations->columns;
    if (!starts) {
        dense_product(entries, size, 1, size, size, x, out, 0);
        return;
    }
    for (int64_t i = 0; i < size; i++) {
        Vector sum[PARTS] = {0};
        for (int32_t k = starts[i]; k < starts[i + 1]; k++)
            EACH_PART sum[b] += entries[k] * x[columns[k]].part[b];
        EACH_PART out[i].part[b] = sum[b];
    }
}

/* Each sample's inner product. Four partial sums hide the latency of the additions. */
Row dots(const Row *x, const Row *y, int64_t count) {
    Vector sums[4][PARTS];
    memset(sums, 0, sizeof sums);
    int64_t i = 0;
    for (; i + 4 <= count; i += 4)
        for (int a = 0; a < 4; a++) EACH_PART sums[a][b] += x[i + a].part[b] * y[i + a].part[b];
    for (; i < count; i++) EACH_PART sums[0][b] += x[i].part[b] * y[i].part[b];
    Row total;
    EACH_PART total.part[b] = (sums[0][b] + sums[1][b]) + (sums[2][b] + sums[3][b]);
    return total;
}
