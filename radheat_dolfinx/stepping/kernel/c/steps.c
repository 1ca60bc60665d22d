/* The loop over the groups and the steps, and the memory of a batch. */
#include "kernel.h"

#ifdef __SSE2__
#include <xmmintrin.h>
#define FLUSH_TO_ZERO 0x8040 /* Heat decays to denormal numbers far ahead, and those are slow. */
#endif

#define MOST_ARRAYS 24
#define FETCHED 32 /* So many rows of a state's place are fetched into the cache ahead of time. */
#define HINTING 16 /* One group in so many leaves hints, which is costly in a small space. */

typedef struct {
    Work work;
    Group *groups;
    int64_t count, arrays;
    int complete;       /* whether all memory was to be had */
    void **owned;
} Batch;

void *allocated(int64_t bytes) {
    size_t whole = (bytes / 64 + 1) * 64;
    void *memory = aligned_alloc(64, whole);
    return memory ? memset(memory, 0, whole) : NULL;
}

static void *owned(Batch *batch, int64_t bytes) {
    void *memory = batch->owned[batch->arrays++] = allocated(bytes);
    batch->complete &= memory != NULL;
    return memory;
}

static Row *rows(Batch *batch, int64_t count) { return owned(batch, count * sizeof(Row)); }

static int64_t matrix_entries(const Equations *equations) {
    int64_t size = equations->size;
    return equations->starts ? equations->starts[size] : size * size;
}

EXPORT void destroy(Batch *batch) {
    for (int64_t g = 0; batch->groups && g < batch->count; g++) free(batch->groups[g].factor);
    for (int64_t k = 0; k < batch->arrays; k++) free(batch->owned[k]);
    free(batch->owned);
    free(batch);
}

/* A batch of so many groups at t = 0, or NULL if there is no memory. */
EXPORT Batch *create(const Equations *equations, int64_t groups) {
    Batch *batch = allocated(sizeof(Batch));
    if (!batch) return NULL;
    groups *= equations->stages;
    batch->owned = allocated((MOST_ARRAYS + 5 * groups) * sizeof(void *));
    if (!batch->owned) return destroy(batch), NULL;
    int64_t size = equations->size, extended = equations->extended;
    Work *work = &batch->work;
    batch->complete = 1, batch->count = groups;
    work->equations = equations, work->shift = NAN, work->single = equations->single;
    for (int64_t k = 0; k < equations->count; k++)
        work->general |= equations->terms[k].kind != FOURTH_POWER;
    work->matrix = owned(batch, matrix_entries(equations) * sizeof(double));
    work->indices = owned(batch, (size + 3 * equations->pattern.panels) * sizeof(int32_t));
    work->reached = owned(batch, 2 * equations->count * sizeof(double));
    work->slopes = rows(batch, equations->points);
    work->factors = rows(batch, equations->noise_shapes + equations->known_shapes);
    work->known = rows(batch, extended), work->u = rows(batch, extended);
    work->forces = rows(batch, extended);
    Row **vectors[] = {&work->load, &work->x, &work->former, &work->applied, &work->residual,
                       &work->former_residual, &work->correction, &work->former_correction,
                       &work->change, &work->image, &work->scratch, &work->guessed};
    for (size_t k = 0; k < sizeof vectors / sizeof *vectors; k++) *vectors[k] = rows(batch, size);
    batch->groups = owned(batch, groups * sizeof(Group));
    for (int64_t g = 0; batch->groups && g < groups; g++) {
        Group *group = batch->groups + g;
        group->differences = rows(batch, HISTORY * size), group->scales = rows(batch, equations->points);
        if (g % equations->stages) continue;
        group->stored[0] = rows(batch, size), group->stored[1] = rows(batch, size);
        if (equations->stages > 1) group->lagged = rows(batch, equations->points);
    }
    return batch->complete ? batch : (destroy(batch), NULL);
}

static void set_shift(Work *work, double shift) {
    const Equations *equations = work->equations;
    if (shift == work->shift) return;
    work->shift = shift;
    for (int64_t k = 0, count = matrix_entries(equations); k < count; k++)
        work->matrix[k] = shift * equations->mass[k] + equations->stiffness[k];
}

/* out = the certain values, plus the shapes times each sample's factors. */
static void realise(Work *work, const double *certain, int64_t count, const double *shapes,
                    int64_t shape_count, const Input *factors, Row *restrict out) {
    for (int64_t i = 0; i < count; i++) out[i] = filled(certain[work->step * count + i]);
    if (!shape_count) return;
    fetch(work, factors, 0, shape_count, work->factors);
    dense_product(shapes, shape_count, 1, count, shape_count, work->factors, out, 1);
}

/* Note the heat that the mass and the stored terms hold at work->x. */
static void hold(Work *work, Group *group) {
    const Equations *equations = work->equations;
    Row *restrict stored = group->stored[1];
    group->stored[1] = group->stored[0], group->stored[0] = stored;
    product(equations, equations->mass, work->x, stored);
    int any = 0;
    for (int64_t k = 0; k < equations->count; k++) any |= equations->terms[k].stored;
    if (!any) return;
    evaluate_terms(work, work->x, 1);
    double unshifted = 1 / work->shift;
    for (int64_t i = 0; i < equations->size; i++)
        EACH_PART stored[i].part[b] += unshifted * work->forces[i].part[b];
}

/* For Picard's scheme, replace each law |u|³u by the line |z|³u, with z at work->x. */
static void lag(Work *work, Group *group) {
    if (!group->lagged) return;
    work->lagged = NULL;
    evaluate_terms(work, work->x, 0);
    for (int64_t i = 0; i < work->equations->points; i++)
        EACH_PART group->lagged[i].part[b] = work->slopes[i].part[b] / 4;
}

/* Solve the stage work->stage, and hand out its state. Tells whether it has converged. */
static int solve_stage(Work *work, Group *group) {
    const Block *block = work->block;
    int64_t size = work->equations->size, place = (work->stage * block->count + work->step) * size;
    double *hint = block->hints ? block->hints + place : NULL;
    double *states = block->states + place * block->samples + work->sample;
    /* These rows lie far apart. A small space would spend much of its time waiting for them. */
    for (int64_t i = 0; i < size && i < FETCHED; i++) {
        __builtin_prefetch(states + i * block->samples, 1);
        __builtin_prefetch(states + i * block->samples + LANES - 1, 1);
    }
    guess(work, group, work->x);
    if (hint) take_hint(work, hint, work->x);
    if (!converge(work, group)) return 0;
    if (hint && work->sample % (HINTING * LANES) == 0) leave_hint(work, work->x, hint);
    remember(work, group, work->x);
    for (int64_t i = 0; i < size; i++)
        memcpy(states + work->equations->order[i] * block->samples, work->x + i, sizeof(Row));
    return 1;
}

/* Take the step at work->step for one group, whose stages follow it. Tells if it has converged. */
static int take_step(Work *work, Group *group) {
    const Equations *equations = work->equations;
    const Block *block = work->block;
    int64_t size = equations->size, number = block->first + work->step;
    const double *formula = block->coefficients[number];
    Row *restrict load = work->load;
    set_shift(work, number ? formula[0] : 1);
    realise(work, block->base, equations->extended, equations->known, equations->known_shapes,
            &block->known, work->known);
    if (!number) {
        memset(work->x, 0, size * sizeof(Row));
        lag(work, group), hold(work, group);
        return 1;
    }
    realise(work, block->loads, size, equations->noise, equations->noise_shapes, &block->noise, load);
    for (int64_t i = 0; i < size; i++)
        EACH_PART {
            Vector last = group->stored[0][i].part[b], before = group->stored[1][i].part[b];
            load[i].part[b] += formula[0] * last + formula[2] * (last - before);
        }
    for (work->stage = 0; work->stage < equations->stages; work->stage++) {
        work->lagged = group->lagged;
        if (!solve_stage(work, group + work->stage)) return 0;
        lag(work, group);
    }
    hold(work, group);
    for (int64_t k = 0; k < equations->count; k++) {
        block->reached[k][0] = smaller(work->reached[k][0], block->reached[k][0]);
        block->reached[k][1] = larger(work->reached[k][1], block->reached[k][1]);
    }
    return 1;
}

/* Advance every group through a block. Returns the number of steps that all groups have taken. */
EXPORT int64_t advance(Batch *batch, const Block *block) {
#ifdef __SSE2__
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | FLUSH_TO_ZERO);
#endif
    Work *work = &batch->work;
    int64_t count = block->count;
    work->block = block;
    for (int64_t g = 0; g < batch->count; g += work->equations->stages) {
        work->sample = g / work->equations->stages * LANES;
        for (work->step = 0; work->step < count; work->step++)
            if (!take_step(work, batch->groups + g)) count = work->step;
    }
#ifdef __SSE2__
    _mm_setcsr(mode);
#endif
    return count;
}

/* The residuals and the factorisations of all groups so far. */
EXPORT void effort(const Batch *batch, int64_t counts[2]) {
    counts[0] = batch->work.iterations, counts[1] = batch->work.factorisations;
}
