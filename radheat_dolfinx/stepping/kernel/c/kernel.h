/* The compiled kernel: implicit time steps for many samples, with one sample in each vector lane.
 *
 * It solves  d/dt (M x + stored terms) + K x + other terms = loads,  where the terms are those of
 * physics/terms.py. A group of LANES samples shares the sparsity pattern, but each sample has its
 * own Jacobian and its own factor. structures.py mirrors the structures that Python fills in.
 *
 *   steps.c     the loop over the steps, and the memory
 *   guess.c     extrapolation from the earlier steps
 *   newton.c    the iteration within one step
 *   terms.c     gather, law and scatter
 *   laws.c      the laws, and the interpreter of their formulas
 *   products.c  matrices times vectors
 *   pattern.c   the symbolic factorisation
 *   cholesky.h  the numeric factorisation and its solves, in single.c and double.c
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifndef LANES
#define LANES 8
#endif

#if LANES == 1
#define VECTOR_BYTES 8
#elif defined(__AVX512F__) && LANES >= 8
#define VECTOR_BYTES 64
#elif defined(__AVX__)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif

#define PARTS (8 * LANES / VECTOR_BYTES)
#define EACH_LANE for (int l = 0; l < LANES; l++)
#define EACH_PART for (int b = 0; b < PARTS; b++)
#define INLINE static inline __attribute__((always_inline))
#define EXPORT __attribute__((visibility("default")))

#define SPAN 192             /* A law gets this many values at a time, which fit the first cache. */
#define CHUNK (SPAN / LANES) /* They are the values of this many quadrature points. */
#define MOST_WIDTH 16        /* A point gathers at most this many values. */
#define DEPTH 32             /* The depth of a formula's stack. */
#define HISTORY 6            /* The most earlier states that a guess is made from. */

#if LANES == 1
typedef double Vector;
#else
typedef double Vector __attribute__((vector_size(VECTOR_BYTES)));
#endif

typedef __typeof__((Vector){0} < (Vector){0}) Mask; /* The outcome of comparing two vectors. */

/* One number for each sample of a group. */
typedef union {
    double at[LANES];
    Vector part[PARTS];
} Row;

/* One number for each sample at each point of a chunk. */
typedef union {
    double at[SPAN];
    Row row[CHUNK];
} Chunk;

/* Numbers by step of the block, by point, and by sample. A stride of 0 repeats them. */
typedef struct {
    const double *data;
    int64_t per_step, per_point, per_sample;
} Input;

/* A piecewise linear function. Each knot has its place, the integral up to there, the value, and
 * the slope after it. The first piece is flat. */
typedef struct {
    const double (*knots)[4];
    int64_t count;
} Polygon;

enum { INPUT, TEMPERATURE, TABLE, FUNCTION, POWER_OF, ADD, MULTIPLY, DIVIDE, POWER, LEAST, MOST,
       LESS, AT_MOST, GREATER, AT_LEAST, WHERE };
enum { FOURTH_POWER, COEFFICIENT, EXCHANGE, ENTHALPY, LINK, KIRCHHOFF, SOURCE };

/* A nonlinear term. All values of one point that carry a force have the same slope. */
typedef struct {
    int64_t kind, stored;
    int64_t power;              /* of an exchange; for Kirchhoff's law, the vertices of a cell */
    int64_t points, first;      /* its number of points, and of those of the terms before it */
    int64_t width, nodes;       /* the values that a point gathers, and the entries of u it needs */
    int64_t length;             /* of the program, or the number of an integral's polygons */
    int64_t entries;            /* the entries that a point adds to the Jacobian's lower triangle */
    const int32_t *columns;     /* which entries of u, (points, nodes); NULL if it needs all */
    const double *gather;       /* (width, points, nodes) */
    const double *weights;      /* (points) */
    const double *jacobian;     /* those entries for a unit slope, (points, entries) */
    const int32_t *places;      /* where the factor holds them; NULL if they are all its entries */
    const int64_t (*program)[2]; /* the property, in postfix form */
    const Input *inputs;
    const Polygon *polygons;
    double constant, zero, typical;
} Term;

/* The pattern of the factor. Up to four neighbouring columns with the same rows form a panel,
 * which is stored row by row, its own columns' rows first. */
typedef struct {
    int64_t size, panels, entries;
    const int32_t *first;  /* each panel's first column, (panels + 1) */
    const int32_t *starts; /* where its rows begin among `rows`, (panels + 1) */
    const int32_t *places; /* where its entries begin in the factor, (panels + 1) */
    const int32_t *rows;
    const int32_t *panel;  /* the panel of each column */
} Pattern;

/* What does not change in a run. The vector u has the unknowns x plus a known part, and then
 * further known entries: the fixed nodes, or in a dense space the factors of the known shapes. */
typedef struct {
    int64_t size, extended, points, count; /* the entries of x and of u; all points; the terms */
    int64_t noise_shapes, known_shapes;
    int64_t stages;                  /* 1 for Newton's scheme; 2 for Picard's, which lags u³ */
    int64_t single;                  /* whether to try a factor in single precision */
    const int32_t *starts, *columns; /* the pattern of M and K by rows; NULL if they are full */
    const double *mass, *stiffness;
    const int32_t *places;           /* where the factor holds each entry; past its end if above */
    const int32_t *order;            /* the caller's number of each unknown */
    const double *noise;             /* the shapes of the random loads, (size, noise_shapes) */
    const double *known;             /* those of u's random known part, (extended, known_shapes) */
    const double *typical;           /* a typical random load, or NULL: the solves must resolve it */
    const double (*floors)[2];       /* the linear terms' slope at each point: fixed, and by shift */
    const Term *terms;
    Pattern pattern;
    double renewal;                  /* the cost of a factorisation, in iterations */
    double tolerance, share;         /* relative; and the share of that which one step may use */
} Equations;

/* Some consecutive steps. Arrays with samples hold a whole number of groups. */
typedef struct {
    int64_t first, count, samples;   /* the first step's number; step 0 only starts the samples */
    const double *times;             /* of all steps of the run */
    const double (*coefficients)[3]; /* of their difference formulas */
    const double *lifted;            /* the energy of the known part in each */
    const double *loads;             /* (count, size) */
    const double *base;              /* u where x = 0, (count, extended) */
    Input noise, known;              /* the factors of the random shapes */
    double *states;                  /* receives x, (stages, count, size, samples) */
    double (*reached)[2];            /* widened by each term's range of temperature */
    double *hints;                   /* what one group's guesses all missed, for the next group; */
                                     /* (stages, count, size), zero at first; NULL for a single group */
} Block;

/* What one group of samples keeps from step to step, for one stage. The first stage's group also
 * holds what the stages share: `stored` and `lagged`. */
typedef struct {
    Row *differences; /* the scaled backward differences of x, (size, HISTORY) */
    Row *stored[2];   /* the heat that was held after the last step and the one before */
    Row *lagged;      /* for Picard's scheme, the slopes of the lines that stand in for the laws */
    Row *scales;      /* the inverse of each point's whole slope in the factor */
    void *factor;     /* NULL until there is one */
    int single;       /* whether the factor is in single precision */
    double shift;     /* the shift that the factor was made for */
    double rate;      /* the share of its error that a correction leaves */
    double wasted;    /* the iterations that a fresh factor would have saved */
    int64_t age, fewest;
    Row response;     /* the energy of the response to the typical random load */
    Row rounding;     /* the energy of the absolute temperatures in the factor's slopes */
    Row misses[HISTORY];
} Group;

/* The step that is being solved, and the arrays that all groups work in. */
typedef struct {
    const Equations *equations;
    const Block *block;
    int64_t step, sample; /* the step's place in the block, and the group's first sample */
    int64_t stage;        /* 0, or 1 for Picard's corrector */
    const Row *lagged;    /* the group's, or NULL for the true laws */
    int general;          /* whether any term has inexact slopes */
    int single;           /* whether single precision has served so far */
    double shift;
    double *matrix;       /* the entries of shift M + K */
    Row *known, *u, *forces, *slopes, *load, *factors;
    Row *x, *former, *applied, *residual, *former_residual, *correction, *former_correction;
    Row *change, *image, *scratch, *guessed;
    int32_t *indices;
    double (*reached)[2]; /* each term's range of temperature at the latest iterate */
    int64_t iterations, factorisations;
} Work;

INLINE Row filled(double value) {
    Row row;
    EACH_PART row.part[b] = value - (Vector){0};
    return row;
}

INLINE double larger(double a, double b) { return a > b ? a : b; } /* b, if a is NaN */
INLINE double smaller(double a, double b) { return a < b ? a : b; }

/* products.c */
void dense_product(const double *matrix, int64_t per_row, int64_t per_column, int64_t rows,
                   int64_t columns, const Row *x, Row *out, int adding);
void product(const Equations *equations, const double *entries, const Row *x, Row *out);
Row dots(const Row *x, const Row *y, int64_t count);

/* laws.c */
void fetch(const Work *work, const Input *input, int64_t point, int64_t count, Row *out);
void apply_law(const Work *work, const Term *term, int64_t point, int64_t count, Chunk *values,
               Row *slopes, double reached[2]);

/* terms.c */
void evaluate_terms(Work *work, const Row *x, int only_stored);
Row energy_of_temperatures(const Work *work);

/* single.c and double.c. A factorisation tells whether all its pivots were safely positive. */
int64_t factor_bytes_single(const Pattern *pattern), factor_bytes_double(const Pattern *pattern);
int factorise_single(const Work *work, void *factor), factorise_double(const Work *work, void *factor);
void solve_single(const Work *work, const void *factor, const Row *load, Row *out);
void solve_double(const Work *work, const void *factor, const Row *load, Row *out);

/* guess.c */
void guess(const Work *work, const Group *group, Row *x);
void remember(const Work *work, Group *group, const Row *x);
void take_hint(const Work *work, const double *hint, Row *x);
void leave_hint(const Work *work, const Row *x, double *hint);

/* newton.c: tells whether work->x has converged. */
int converge(Work *work, Group *group);

/* steps.c: zeros on a cache line's boundary, or NULL. */
void *allocated(int64_t bytes);
