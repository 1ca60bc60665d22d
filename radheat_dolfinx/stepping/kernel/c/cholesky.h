/* The factorisation L D Lᵀ of each sample's Jacobian, and solves with it.
 *
 * The method is left-looking and supernodal (Ng and Peyton, 1993), with panels of up to four
 * columns. The including file defines the type Real, NAMED(function), and LEAST_PIVOT(size), the
 * share of its diagonal entry that a pivot must keep to be trusted in that precision.
 */
#include "kernel.h"

#if LANES == 1
typedef Real Part;
#else
#define PART_BYTES (sizeof(Real) * LANES < VECTOR_BYTES ? sizeof(Real) * LANES : VECTOR_BYTES)
typedef Real Part __attribute__((vector_size(PART_BYTES)));
#endif
#define EACH_OWN_PART for (size_t b = 0; b < sizeof(Real) * LANES / sizeof(Part); b++)

/* One entry of the factor for each sample. A diagonal entry holds D. */
typedef union {
    Real at[LANES];
    Part part[sizeof(Real) * LANES / sizeof(Part)];
} Entry;

/* The call with the panel's width as a constant, so that the compiler unrolls its loops. */
#define BY_WIDTH(width, function, ...) \
    switch (width) { \
    case 1: function(1, __VA_ARGS__); break; \
    case 2: function(2, __VA_ARGS__); break; \
    case 3: function(3, __VA_ARGS__); break; \
    default: function(4, __VA_ARGS__); \
    }

/* After the entries comes one that takes what lies outside the triangle, and then 1 / D. */
int64_t NAMED(factor_bytes)(const Pattern *pattern) {
    return (pattern->entries + 1 + pattern->size) * sizeof(Entry);
}

/* Fill the factor's entries with shift M + K plus the terms' slopes. */
static void assemble(const Work *work, Entry *restrict factor) {
    const Equations *equations = work->equations;
    int64_t size = equations->size;
    int64_t count = equations->starts ? equations->starts[size] : size * size;
    memset(factor, 0, (equations->pattern.entries + 1) * sizeof(Entry));
    for (int64_t k = 0; k < count; k++)
        EACH_OWN_PART factor[equations->places[k]].part[b] = (Part){0} + (Real)work->matrix[k];
    for (const Term *term = equations->terms; term < equations->terms + equations->count; term++) {
        if (!term->places) { /* A dense space, whose factor is always in double precision. */
            dense_product(term->jacobian, 1, term->entries, term->entries, term->points,
                          work->slopes + term->first, (Row *)factor, 1);
            continue;
        }
        for (int64_t point = 0; point < term->points; point++) {
            const double *entries = term->jacobian + point * term->entries;
            const int32_t *places = term->places + point * term->entries;
            Entry slope;
            EACH_LANE slope.at[l] = work->slopes[term->first + point].at[l];
            for (int64_t k = 0; k < term->entries; k++)
                EACH_OWN_PART factor[places[k]].part[b] += (Real)entries[k] * slope.part[b];
        }
    }
}

/* Subtract a finished panel's share from the column that its row `pivot` names. */
INLINE void update_column(int width, const Entry *restrict source, const int32_t *rows,
                          int32_t pivot, int32_t height, const int32_t *offsets,
                          Entry *restrict column) {
    Entry multipliers[4];
    for (int k = 0; k < width; k++)
        EACH_OWN_PART multipliers[k].part[b] =
            source[pivot * width + k].part[b] * source[k * width + k].part[b];
    for (int32_t i = pivot; i < height; i++) {
        Entry *target = column + offsets[rows[i]];
        EACH_OWN_PART {
            Part sum = target->part[b];
            for (int k = 0; k < width; k++)
                sum -= source[i * width + k].part[b] * multipliers[k].part[b];
            target->part[b] = sum;
        }
    }
}

/* Factorise a panel that has had all its updates. */
INLINE void finish_panel(int width, Entry *restrict panel, int32_t height, Entry *restrict inverse) {
    for (int k = 0; k < width; k++) {
        EACH_OWN_PART inverse[k].part[b] = 1 / panel[k * width + k].part[b];
        for (int32_t i = height - 1; i > k; i--)
            EACH_OWN_PART {
                Part entry = panel[i * width + k].part[b] * inverse[k].part[b];
                for (int j = k + 1; j < width; j++)
                    panel[i * width + j].part[b] -= entry * panel[j * width + k].part[b];
                panel[i * width + k].part[b] = entry;
            }
    }
}

int NAMED(factorise)(const Work *work, void *memory) {
    const Pattern *pattern = &work->equations->pattern;
    const int32_t *first = pattern->first, *starts = pattern->starts;
    Entry *factor = memory, *inverse = factor + pattern->entries + 1;
    /* A finished panel waits in the list of the next panel that it updates, at its cursor's row. */
    int32_t *offsets = work->indices, *heads = offsets + pattern->size;
    int32_t *next = heads + pattern->panels, *cursors = next + pattern->panels;
    Real least = LEAST_PIVOT(pattern->size);
    int sound = 1;
    assemble(work, factor);
    memset(heads, -1, pattern->panels * sizeof(int32_t));
    for (int32_t p = 0; p < pattern->panels; p++) {
        int32_t width = first[p + 1] - first[p], height = starts[p + 1] - starts[p];
        Entry *panel = factor + pattern->places[p], diagonal[4];
        for (int32_t i = 0; i < height; i++) offsets[pattern->rows[starts[p] + i]] = i * width;
        for (int k = 0; k < width; k++) diagonal[k] = panel[k * width + k];
        for (int32_t q = heads[p], after; q >= 0; q = after) {
            const int32_t *rows = pattern->rows + starts[q];
            int32_t row = cursors[q], end = starts[q + 1] - starts[q];
            for (; row < end && rows[row] < first[p + 1]; row++)
                BY_WIDTH(first[q + 1] - first[q], update_column, factor + pattern->places[q], rows,
                         row, end, offsets, panel + rows[row] - first[p])
            after = next[q], cursors[q] = row;
            if (row < end) {
                int32_t *head = heads + pattern->panel[rows[row]];
                next[q] = *head, *head = q;
            }
        }
        BY_WIDTH(width, finish_panel, panel, height, inverse + first[p])
        for (int k = 0; k < width; k++)
            EACH_LANE sound &= panel[k * width + k].at[l] > least * fabs(diagonal[k].at[l]);
        if (height > width) {
            int32_t *head = heads + pattern->panel[pattern->rows[starts[p] + width]];
            cursors[p] = width, next[p] = *head, *head = p;
        }
    }
    return sound;
}

INLINE void forward(int width, const Entry *restrict panel, const int32_t *rows, int32_t height,
                    Entry *restrict y) {
    Entry own[4];
    for (int k = 0; k < width; k++) {
        EACH_OWN_PART {
            own[k].part[b] = y[rows[0] + k].part[b];
            for (int j = 0; j < k; j++) own[k].part[b] -= panel[k * width + j].part[b] * own[j].part[b];
            y[rows[0] + k].part[b] = own[k].part[b];
        }
    }
    for (int32_t i = width; i < height; i++)
        EACH_OWN_PART {
            Part sum = y[rows[i]].part[b];
            for (int k = 0; k < width; k++) sum -= panel[i * width + k].part[b] * own[k].part[b];
            y[rows[i]].part[b] = sum;
        }
}

INLINE void backward(int width, const Entry *restrict panel, const int32_t *rows, int32_t height,
                     const Entry *restrict inverse, Entry *restrict y) {
    Entry own[4];
    for (int k = 0; k < width; k++)
        EACH_OWN_PART own[k].part[b] = y[rows[0] + k].part[b] * inverse[rows[0] + k].part[b];
    for (int32_t i = height - 1; i >= width; i--)
        for (int k = 0; k < width; k++)
            EACH_OWN_PART own[k].part[b] -= panel[i * width + k].part[b] * y[rows[i]].part[b];
    for (int k = width - 1; k >= 0; k--)
        EACH_OWN_PART {
            for (int j = k + 1; j < width; j++)
                own[k].part[b] -= panel[j * width + k].part[b] * own[j].part[b];
            y[rows[0] + k].part[b] = own[k].part[b];
        }
}

void NAMED(solve)(const Work *work, const void *memory, const Row *load, Row *out) {
    const Pattern *pattern = &work->equations->pattern;
    const int32_t *first = pattern->first, *starts = pattern->starts;
    const Entry *factor = memory, *inverse = factor + pattern->entries + 1;
    int converted = sizeof(Real) < sizeof(double);
    Entry *y = (Entry *)(converted ? work->scratch : out);
    Row size, scale;
    if (converted) { /* A faint load must not underflow. */
        size = dots(load, load, pattern->size);
        EACH_LANE size.at[l] = sqrt(size.at[l]) + 1e-300, scale.at[l] = 1 / size.at[l];
        for (int64_t i = 0; i < pattern->size; i++)
#pragma GCC unroll 1
            EACH_LANE y[i].at[l] = load[i].at[l] * scale.at[l];
    } else {
        memcpy(y, load, pattern->size * sizeof(Row));
    }
    for (int64_t p = 0; p < pattern->panels; p++)
        BY_WIDTH(first[p + 1] - first[p], forward, factor + pattern->places[p],
                 pattern->rows + starts[p], starts[p + 1] - starts[p], y)
    for (int64_t p = pattern->panels - 1; p >= 0; p--)
        BY_WIDTH(first[p + 1] - first[p], backward, factor + pattern->places[p],
                 pattern->rows + starts[p], starts[p + 1] - starts[p], inverse, y)
    for (int64_t i = 0; converted && i < pattern->size; i++)
#pragma GCC unroll 1
        EACH_LANE out[i].at[l] = y[i].at[l] * size.at[l];
}
