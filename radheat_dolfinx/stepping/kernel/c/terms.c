/* The nonlinear terms: gather, law and scatter, a chunk of points at a time. */
#include "kernel.h"

/* The call with the commonest shapes of a point as constants: a node, a link, a triangle, and
 * a quadrilateral or a tetrahedron. */
#define BY_SHAPE(term, function, ...) \
    if (term->width == 1 && term->nodes == 1) function(1, 1, term, __VA_ARGS__); \
    else if (term->width == 2 && term->nodes == 2) function(2, 2, term, __VA_ARGS__); \
    else if (term->width == 3 && term->nodes == 3) function(3, 3, term, __VA_ARGS__); \
    else if (term->width == 4 && term->nodes == 4) function(4, 4, term, __VA_ARGS__); \
    else function(term->width, term->nodes, term, __VA_ARGS__);

/* The first value of a point that has several is only its temperature, and carries no force. */
INLINE int first_acting(int width) { return width > 1; }

INLINE void gather_sparse(int width, int nodes, const Term *term, int64_t first, int64_t count,
                          const Row *restrict u, Chunk *restrict values) {
    for (int64_t i = 0; i < count; i++) {
        const int32_t *columns = term->columns + (first + i) * nodes;
        for (int row = 0; row < width; row++) {
            const double *entries = term->gather + (row * term->points + first + i) * nodes;
            EACH_PART {
                Vector sum = entries[0] * u[columns[0]].part[b];
                for (int k = 1; k < nodes; k++) sum += entries[k] * u[columns[k]].part[b];
                values[row].row[i].part[b] = sum;
            }
        }
    }
}

INLINE void scatter_sparse(int width, int nodes, const Term *term, int64_t first, int64_t count,
                           const Chunk *restrict forces, Row *restrict out) {
    for (int64_t i = 0; i < count; i++)
        for (int k = 0; k < nodes; k++) {
            Row *target = out + term->columns[(first + i) * nodes + k];
            EACH_PART {
                Vector sum = target->part[b];
                for (int row = first_acting(width); row < width; row++)
                    sum += term->gather[(row * term->points + first + i) * nodes + k] *
                           forces[row].row[i].part[b];
                target->part[b] = sum;
            }
        }
}

static void gather(const Term *term, int64_t first, int64_t count, const Row *u, Chunk *values) {
    if (term->columns) {
        BY_SHAPE(term, gather_sparse, first, count, u, values)
        return;
    }
    for (int64_t row = 0; row < term->width; row++)
        dense_product(term->gather + (row * term->points + first) * term->nodes, term->nodes, 1,
                      count, term->nodes, u, values[row].row, 0);
}

static void scatter(const Term *term, int64_t first, int64_t count, const Chunk *forces,
                    int64_t size, Row *out) {
    if (term->columns) {
        BY_SHAPE(term, scatter_sparse, first, count, forces, out)
        return;
    }
    for (int64_t row = first_acting(term->width); row < term->width; row++)
        dense_product(term->gather + (row * term->points + first) * term->nodes, 1, term->nodes,
                      size, count, forces[row].row, out, 1);
}

INLINE int64_t in_chunk(const Term *term, int64_t first) {
    return term->points - first < CHUNK ? term->points - first : CHUNK;
}

/* Set work->forces to the terms' sum at x, and with all terms also work->slopes. */
void evaluate_terms(Work *work, const Row *restrict x, int only_stored) {
    const Equations *equations = work->equations;
    Row *restrict u = work->u;
    const Row *restrict known = work->known;
    Chunk values[MOST_WIDTH], unused;
    memset(work->forces, 0, equations->extended * sizeof(Row));
    for (int64_t i = 0, size = equations->size; i < size; i++)
        EACH_PART u[i].part[b] = known[i].part[b] + x[i].part[b];
    for (int64_t i = equations->size; i < equations->extended; i++) u[i] = known[i];
    for (int64_t index = 0; index < equations->count; index++) {
        const Term *term = equations->terms + index;
        if (only_stored && !term->stored) continue;
        work->reached[index][0] = INFINITY, work->reached[index][1] = -INFINITY;
        for (int64_t first = 0; first < term->points; first += CHUNK) {
            int64_t count = in_chunk(term, first);
            Row *slopes = only_stored ? unused.row : work->slopes + term->first + first;
            gather(term, first, count, u, values);
            apply_law(work, term, first, count, values, slopes, work->reached[index]);
            scatter(term, first, count, values, equations->size, work->forces);
        }
    }
}

/* The sum of |slope| T² at the latest evaluation. It scales the terms' rounding errors. */
Row energy_of_temperatures(const Work *work) {
    const Equations *equations = work->equations;
    Row sum = filled(0);
    Chunk values[MOST_WIDTH];
    for (const Term *term = equations->terms; term < equations->terms + equations->count; term++)
        for (int64_t first = 0; first < term->points; first += CHUNK) {
            const Row *slopes = work->slopes + term->first + first;
            gather(term, first, in_chunk(term, first), work->u, values);
            for (int64_t i = 0; i < in_chunk(term, first); i++)
#pragma GCC unroll 1
                EACH_LANE sum.at[l] += fabs(slopes[i].at[l]) * values->row[i].at[l] * values->row[i].at[l];
        }
    return sum;
}
