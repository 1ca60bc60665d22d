/* A stage of Newton's scheme in a compressed space, with one sample in each lane of a vector.
 *
 * The iteration is that of stage.py, and the laws are those of fem/terms. A property comes as a
 * postfix program, so this file is compiled once, whatever the case. kernel_laws.py mirrors the
 * structures and the enumerations.
 */
#include <math.h>
#include <stdint.h>

#if defined(__AVX512F__)
#define WIDTH 8
#elif defined(__AVX__)
#define WIDTH 4
#else
#define WIDTH 2
#endif
/* A panel of rows times the lanes is twelve registers of sums. */
#define LANES (3 * WIDTH)
#define PANEL 4
#define COLUMNS 128 /* of a product at a time, so that its right factor stays in the first cache */
#define DEPTH 32    /* of a program's stack */
#define SLOTS 6
#define SEARCHES 60
#define DISTRUST 2
#define LEAST_RATE 1e-4
#define LINE_SEARCH 0.1
#define EACH _Pragma("GCC unroll 1") for (int l = 0; l < LANES; l++)
#if defined(__x86_64__) /* or else GCC loads it again for each use */
#define IN_REGISTER(vector) __asm__("" : "+v"(vector))
#else
#define IN_REGISTER(vector) (void)(vector)
#endif

typedef double Vector __attribute__((vector_size(8 * WIDTH)));
typedef union {
    double at[LANES];
    Vector part[3];
} Row;

/* Values by row and sample. A stride of 0 repeats them. */
typedef struct {
    double *data;
    int64_t per_row, per_sample;
} Strided;

/* For each knot: its place, the integral up to it, the value, and the slope after it. */
typedef struct {
    const double (*knots)[4];
    int64_t count;
} Polygon;

enum { INPUT, TEMPERATURE, TABLE, FUNCTION, POWER_OF, ADD, MULTIPLY, DIVIDE, POWER, LEAST, MOST,
       LESS, AT_MOST, GREATER, AT_LEAST, WHERE };
enum { FOURTH_POWER, COEFFICIENT, EXCHANGE, ENTHALPY };

typedef struct {
    int64_t kind, first, sites, width, power, length;
    const int64_t (*program)[2];
    const Strided *inputs;
    const Polygon *polygons;
    const double *weights;
    double constant, zero, typical;
    Strided held; /* the heat from which a stored term takes its rate */
} Term;

typedef struct {
    int64_t size, points, count, shapes, samples, iterations, number;
    const Term *terms;
    const double *operator, *inverse, *sampling, *spreading;
    const double *loading;       /* shift × mass, and then the noise's shapes */
    const double *extrapolation; /* the guess's weight on each slot; with none, `state` is it */
    const double (*trust)[2];    /* each point's scale and offset, as in Band.trust of stage.py */
    Strided base, load, noise, state;
    double shift, lag, share, response, rounding, lifted, pointwise;
    double *slope, *reached, *rates;
    int8_t *unsettled;
    Row *room, *history; /* (passes, SLOTS, size): step n's state is in slot n % SLOTS */
} Stage;

/* The samples of one pass. Lanes past the last sample repeat it. */
typedef struct {
    int64_t first, used;
} Lanes;

static double (*const FUNCTIONS[])(double) = {exp, log, log10, sqrt, fabs, sin, cos, tanh, erf};

int64_t lanes(void) { return LANES; }

static inline int64_t whole_panels(int64_t rows) { return (rows + PANEL - 1) / PANEL * PANEL; }

static inline void fetch(Row *restrict row, const Strided *from, int64_t index, Lanes own) {
    const double *data = from->data + index * from->per_row + own.first * from->per_sample;
    if (!from->per_sample)
        EACH row->at[l] = *data;
    else if (from->per_sample == 1 && own.used == LANES)
        EACH row->at[l] = data[l];
    else
        EACH row->at[l] = data[(l < own.used ? l : own.used - 1) * from->per_sample];
}

static inline void store(const Strided *to, int64_t index, const Row *restrict row, Lanes own) {
    double *data = to->data + index * to->per_row + own.first;
    if (own.used == LANES)
        EACH data[l] = row->at[l];
    else
        for (int l = 0; l < own.used; l++) data[l] = row->at[l];
}

/* out = matrix x, for a matrix that is stored as (panels, columns, PANEL). */
static void product(const double *matrix, int64_t rows, int64_t columns, const Row *restrict x,
                    Row *restrict out) {
    int64_t start = 0;
    do {
        int64_t stop = start + COLUMNS < columns ? start + COLUMNS : columns;
        for (int64_t i = 0; i < rows; i += PANEL) {
            const double *panel = matrix + i * columns;
            Vector sums[PANEL][3];
            for (int a = 0; a < PANEL; a++)
                for (int b = 0; b < 3; b++) sums[a][b] = start ? out[i + a].part[b] : (Vector){0};
            for (int64_t j = start; j < stop; j++) {
                Vector parts[3] = {x[j].part[0], x[j].part[1], x[j].part[2]};
                for (int b = 0; b < 3; b++) IN_REGISTER(parts[b]);
                for (int a = 0; a < PANEL; a++)
                    for (int b = 0; b < 3; b++) sums[a][b] += panel[PANEL * j + a] * parts[b];
            }
            for (int a = 0; a < PANEL; a++)
                for (int b = 0; b < 3; b++) out[i + a].part[b] = sums[a][b];
        }
        start = stop;
    } while (start < columns);
}

static inline Row dots(const Row *x, const Row *y, int64_t rows) {
    Vector sums[3] = {{0}, {0}, {0}};
    for (int64_t i = 0; i < rows; i++)
        for (int b = 0; b < 3; b++) sums[b] += x[i].part[b] * y[i].part[b];
    return (Row){.part = {sums[0], sums[1], sums[2]}};
}

static inline void add(Row *restrict x, Row factor, const Row *restrict y, int64_t rows) {
    for (int64_t i = 0; i < rows; i++)
        for (int b = 0; b < 3; b++) x[i].part[b] += factor.part[b] * y[i].part[b];
}

static inline double larger(double a, double b) { return a > b ? a : b; } /* b, if a is NaN */

/* The last knot at or below x, or else the first. Neighbouring lanes mostly share it. */
static inline const double *piece(const Polygon *polygon, double x, int64_t *place) {
    const double(*knots)[4] = polygon->knots;
    int64_t at = *place, count = polygon->count;
    if (x < knots[at][0] || (at + 1 < count && x >= knots[at + 1][0])) {
        for (at = 0; count > 1; count -= count / 2)
            at += knots[at + count / 2][0] <= x ? count / 2 : 0;
        *place = at;
    }
    return knots[at];
}

static void binary(int64_t operation, Row *restrict x, const Row *restrict y) {
#define APPLY(name, value) \
    case name: \
        EACH { double a = x->at[l], b = y->at[l]; x->at[l] = (value); } \
        break;
#define STRICTLY(value) (a != a || b != b ? NAN : (value))
    switch (operation) {
        APPLY(ADD, a + b)
        APPLY(MULTIPLY, a * b)
        APPLY(DIVIDE, a / b)
        APPLY(POWER, pow(a, b))
        APPLY(LEAST, STRICTLY(a < b ? a : b))
        APPLY(MOST, STRICTLY(a > b ? a : b))
        APPLY(LESS, STRICTLY(a < b))
        APPLY(AT_MOST, STRICTLY(a <= b))
        APPLY(GREATER, STRICTLY(a > b))
        APPLY(AT_LEAST, STRICTLY(a >= b))
    }
}

/* A term's property at one site. */
static Row property(const Term *term, int64_t site, const Row *temperature, Lanes own) {
    Row stack[DEPTH], *top = stack - 1, power;
    for (int64_t k = 0; k < term->length; k++) {
        int64_t argument = term->program[k][1], place = 0;
        switch (term->program[k][0]) {
        case INPUT:
            fetch(++top, term->inputs + argument, site, own);
            break;
        case TEMPERATURE:
            *++top = *temperature;
            break;
        case TABLE:
            EACH {
                const double *knot = piece(term->polygons + argument, top->at[l], &place);
                top->at[l] = knot[2] + knot[3] * larger(0, top->at[l] - knot[0]);
            }
            break;
        case FUNCTION:
            EACH top->at[l] = FUNCTIONS[argument](top->at[l]);
            break;
        case POWER_OF:
            for (power = *top; argument > 1; argument--) EACH top->at[l] *= power.at[l];
            break;
        case WHERE:
            top -= 2;
            EACH top->at[l] = isnan(top->at[l]) ? NAN : top[top->at[l] != 0 ? 1 : 2].at[l];
            break;
        default:
            top--;
            binary(term->program[k][0], top, top + 1);
        }
    }
    return *top;
}

static inline Row on_scale(const Term *term, const Row *u) {
    Row temperature;
    EACH temperature.at[l] = u->at[l] - term->zero;
    return temperature;
}

/* A property less its constant. Half the constant stands in for an impossible value. */
static inline double slope_of_rest(double value, double constant) {
    return value > 1e-12 * constant ? value - constant : -constant / 2;
}

static void coefficient(const Term *term, int64_t site, const Row *restrict u, Row *restrict force,
                        Row *restrict slope, Lanes own) {
    Row temperature = on_scale(term, u), rest = property(term, site, &temperature, own), bounded;
    EACH {
        bounded.at[l] = slope_of_rest(rest.at[l], term->constant);
        rest.at[l] = larger(rest.at[l], 1e-12 * term->constant) - term->constant;
    }
    for (int b = 0; b < 3; b++) force->part[b] = slope->part[b] = (Vector){0};
    for (int64_t row = term->sites; row < term->width * term->sites; row += term->sites) {
        EACH force[row].at[l] = rest.at[l] * u[row].at[l];
        slope[row] = bounded;
    }
}

/* The first input is the ambient's temperature. */
static void exchange(const Term *term, int64_t site, const Row *restrict u, Row *restrict force,
                     Row *restrict slope, Lanes own) {
    Row temperature = on_scale(term, u), here = property(term, site, &temperature, own);
    Row ambient, change, beside = here;
    fetch(&ambient, term->inputs, site, own);
    EACH temperature.at[l] += change.at[l] = 1e-6 * fabs(u->at[l]) + 1e-9;
    if (term->length > 1 || term->program[0][0] != INPUT)
        beside = property(term, site, &temperature, own);
    EACH {
        double x = u->at[l], a = ambient.at[l] + term->zero, value = larger(here.at[l], 0);
        double cube = term->power == 1 ? 1 : fabs(x) * x * x;
        double excess = cube * x - (term->power == 1 ? 1 : fabs(a) * a * a) * a;
        double rise = (larger(beside.at[l], 0) - value) / change.at[l];
        force->at[l] = (value - term->constant) * excess;
        double fixed = (larger(value, 1e-6 * term->constant) - term->constant) * term->power * cube;
        slope->at[l] = larger(fixed + rise * excess, fixed < 0 ? fixed : 0);
    }
}

/* Each polygon has an input as its factor. */
static void enthalpy(const Term *term, const Row *restrict u, Row *restrict force,
                     Row *restrict slope, Lanes own) {
    Row temperature = on_scale(term, u), factor;
    EACH force->at[l] = term->constant * (term->typical - temperature.at[l]);
    EACH slope->at[l] = 0;
    for (int64_t k = 0, place = 0; k < term->length; k++, place = 0) {
        fetch(&factor, term->inputs + k, 0, own);
        EACH {
            const double *knot = piece(term->polygons + k, temperature.at[l], &place);
            double beyond = temperature.at[l] - knot[0], here = knot[2] + knot[3] * beyond;
            force->at[l] += factor.at[l] * (knot[1] + (knot[2] + here) * beyond / 2);
            slope->at[l] += factor.at[l] * here;
        }
    }
    EACH slope->at[l] = slope_of_rest(slope->at[l], term->constant);
}

static inline void site_law(const Term *term, int64_t site, const Row *u, Row *force, Row *slope,
                            Lanes own) {
    if (term->kind == COEFFICIENT)
        coefficient(term, site, u, force, slope, own);
    else if (term->kind == EXCHANGE)
        exchange(term, site, u, force, slope, own);
    else
        enthalpy(term, u, force, slope, own);
}

/* The input is its value at the level. */
static void fourth_power(const Term *term, const Row *restrict u, Row *restrict forces,
                         Row *restrict slopes) {
    for (int64_t i = 0; i < term->sites; i++) {
        double weight = term->weights[i], rest = term->inputs->data[i * term->inputs->per_row];
        EACH {
            double x = u[i].at[l], cube = fabs(x) * x * x * weight;
            forces[i].at[l] = cube * x - rest;
            slopes[i].at[l] = 4 * cube;
        }
    }
}

static void evaluate(const Stage *stage, const Row *u, Row *forces, Row *slopes, Lanes own) {
    for (const Term *term = stage->terms; term < stage->terms + stage->count; term++) {
        if (term->kind == FOURTH_POWER) {
            fourth_power(term, u + term->first, forces + term->first, slopes + term->first);
            continue;
        }
        for (int64_t site = 0; site < term->sites; site++) {
            Row *force = forces + term->first + site, *slope = slopes + term->first + site, held;
            double weight = term->weights[site] * (term->held.data ? stage->shift : 1);
            site_law(term, site, u + term->first + site, force, slope, own);
            for (int64_t row = 0; row < term->width * term->sites; row += term->sites) {
                if (term->held.data) {
                    fetch(&held, &term->held, row + site, own);
                    EACH force[row].at[l] -= held.at[l];
                }
                for (int b = 0; b < 3; b++) force[row].part[b] *= weight, slope[row].part[b] *= weight;
            }
        }
    }
}

/* The arrays of one pass: eight of the space's size, five of the points', and what loads it. */
typedef struct {
    Row *state, *load, *linear, *residual, *former, *correction, *direction, *image;
    Row *values, *forces, *slopes, *sampled, *summed, *origin;
} Work;

static Work work_of(const Stage *stage) {
    int64_t n = whole_panels(stage->size), m = whole_panels(stage->points);
    Row *a = stage->room, *b = a + 8 * n;
    return (Work){a, a + n, a + 2 * n, a + 3 * n, a + 4 * n, a + 5 * n, a + 6 * n, a + 7 * n,
                  b, b + m, b + 2 * m, b + 3 * m, b + 4 * m, b + 5 * m};
}

static inline int is_sited(const Stage *stage) {
    return stage->terms[stage->count - 1].kind != FOURTH_POWER;
}

static inline Lanes lanes_from(const Stage *stage, int64_t first) {
    return (Lanes){first, stage->samples - first < LANES ? stage->samples - first : LANES};
}

static inline void add_base(const Stage *stage, Row *values, int64_t first, int64_t stop, Lanes own) {
    Row base;
    for (int64_t i = first; stage->base.data && i < stop; i++) {
        fetch(&base, &stage->base, i, own);
        for (int b = 0; b < 3; b++) values[i].part[b] += base.part[b];
    }
}

static void residual(const Stage *stage, const Work *w, Lanes own) {
    evaluate(stage, w->values, w->forces, w->slopes, own);
    product(stage->spreading, stage->size, stage->points, w->forces, w->residual);
    for (int64_t i = 0; i < stage->size; i++)
        for (int b = 0; b < 3; b++)
            w->residual[i].part[b] = w->linear[i].part[b] - w->residual[i].part[b];
}

/* Move to the least energy along each direction, by Newton's method within a bracket. */
static Row descend(const Stage *stage, const Work *w, const int *unsettled, Lanes own) {
    int64_t n = stage->size, m = stage->points;
    product(stage->sampling, m, n, w->direction, w->sampled);
    product(stage->operator, n, n, w->direction, w->image);
    Row stiffness = dots(w->direction, w->image, n), first = dots(w->residual, w->direction, n);
    Row slope = first, moved = {{0}}, near = {{0}}, far, length, back;
    EACH far.at[l] = INFINITY;
    for (int attempt = 0, steep = 1; steep && attempt < SEARCHES; attempt++) {
        Row curvature = stiffness;
        for (int64_t i = 0; i < m; i++)
            for (int b = 0; b < 3; b++)
                curvature.part[b] +=
                    w->slopes[i].part[b] * (w->sampled[i].part[b] * w->sampled[i].part[b]);
        EACH length.at[l] = curvature.at[l] > 0 ? slope.at[l] / curvature.at[l] : 0;
        if (attempt && is_sited(stage)) EACH {
            double sign = first.at[l] < 0 ? -1 : 1, aim = sign * (moved.at[l] + length.at[l]);
            (slope.at[l] * first.at[l] < 0 ? &far : &near)->at[l] = fabs(moved.at[l]);
            if (!isinf(far.at[l]) && !(near.at[l] < aim && aim < far.at[l] && attempt % 3 != 2))
                length.at[l] = sign * (near.at[l] + far.at[l]) / 2 - moved.at[l];
            length.at[l] *= fabs(slope.at[l]) > LINE_SEARCH * fabs(first.at[l]);
        }
        EACH moved.at[l] += length.at[l], back.at[l] = -length.at[l];
        add(w->state, length, w->direction, n);
        add(w->values, length, w->sampled, m);
        add(w->linear, back, w->image, n);
        residual(stage, w, own);
        slope = dots(w->residual, w->direction, n);
        steep = 0;
        EACH steep |= unsettled[l] & (fabs(slope.at[l]) > LINE_SEARCH * fabs(first.at[l]));
    }
    return moved;
}

/* How far each sample may trust the shared preconditioner, from 0 to 1. */
static Row trust(const Stage *stage, const Row *restrict slopes) {
    Row least;
    EACH least.at[l] = 1;
    for (int64_t i = 0; i < stage->points; i++) {
        double scale = stage->trust[i][0], offset = stage->trust[i][1];
        EACH {
            double own = scale * slopes[i].at[l] + offset;
            least.at[l] = own < least.at[l] ? own : least.at[l];
        }
    }
    EACH least.at[l] = larger(least.at[l], 0);
    return least;
}

/* The rate is the share of its error that a plain correction leaves. */
static int64_t minimise(const Stage *stage, const Work *w, int *unsettled, double *rate, Lanes own) {
    int64_t n = stage->size;
    Row old_fit = {{0}}, moved = {{0}}, ones;
    EACH ones.at[l] = 1;
    for (int64_t iteration = 0;; iteration++) {
        product(stage->inverse, n, n, w->residual, w->correction);
        Row fit = dots(w->residual, w->correction, n);
        Row given = dots(w->state, w->load, n), left = dots(w->state, w->linear, n);
        Row trusted = trust(stage, w->slopes);
        int any = 0;
        if (iteration == 1 && !is_sited(stage)) {
            double worst = LEAST_RATE;
            EACH if (unsettled[l]) worst = larger(
                DISTRUST * (sqrt(fabs(fit.at[l] / old_fit.at[l])) + fabs(moved.at[l] - 1)), worst);
            *rate = worst < 1 ? worst : 1;
        }
        EACH {
            double energy = fabs(given.at[l] - left.at[l]) + stage->lifted;
            double allowed = stage->share * energy;
            allowed = allowed < stage->response ? allowed : stage->response;
            allowed *= trusted.at[l] * trusted.at[l];
            allowed = larger(allowed, stage->rounding * (energy + stage->pointwise));
            any |= unsettled[l] = !(*rate * *rate * fabs(fit.at[l]) <= allowed);
        }
        if (!any) add(w->state, ones, w->correction, n);
        if (!any || iteration == stage->iterations) return iteration;
        if (iteration) { /* Polak and Ribière */
            Row kept = dots(w->former, w->correction, n);
            EACH kept.at[l] =
                old_fit.at[l] > 0 ? larger(fit.at[l] - kept.at[l], 0) / old_fit.at[l] : 0;
            add(w->correction, kept, w->direction, n);
        }
        for (int64_t i = 0; i < n; i++)
            w->direction[i] = w->correction[i], w->former[i] = w->residual[i];
        old_fit = fit;
        moved = descend(stage, w, unsettled, own);
    }
}

/* The step's load, and its guess. */
static void begin(const Stage *stage, const Work *w, const Row *history, Lanes own) {
    int64_t n = stage->size;
    const Row *last = history + (stage->number + SLOTS - 1) % SLOTS * n;
    const Row *before = history + (stage->number + SLOTS - 2) % SLOTS * n;
    double weights[SLOTS], lag = stage->lag;
    for (int slot = 0; slot < SLOTS; slot++)
        weights[slot] = stage->extrapolation ? stage->extrapolation[slot] : 0;
    Row *state = w->state, *origin = w->origin;
    for (int64_t i = 0; i < n; i++)
        for (int b = 0; b < 3; b++) {
            Vector guess = {0};
            for (int slot = 0; slot < SLOTS; slot++) {
                __builtin_prefetch(history[(SLOTS + slot) * n + i].part + b); /* the next pass's */
                guess += weights[slot] * history[slot * n + i].part[b];
            }
            state[i].part[b] = guess;
            origin[i].part[b] = last[i].part[b] + lag * (last[i].part[b] - before[i].part[b]);
        }
    for (int64_t i = 0; !stage->extrapolation && i < n; i++) fetch(state + i, &stage->state, i, own);
    for (int64_t k = 0; k < stage->shapes; k++) fetch(w->origin + n + k, &stage->noise, k, own);
    product(stage->loading, n, n + stage->shapes, w->origin, w->load);
    for (int64_t i = 0; i < n; i++)
        for (int b = 0; b < 3; b++) w->load[i].part[b] += stage->load.data[i];
}

/* Take a step: set the states, their mean slope, and who is unsettled. With no inverse, the states
 * stay as guessed. Gives the mean number of iterations. */
double solve(const Stage *stage) {
    int64_t n = stage->size, m = stage->points, iterations = 0;
    Work w = work_of(stage);
    for (int64_t i = 0; i < m; i++) w.summed[i] = (Row){{0}};
    for (int64_t first = 0; first < stage->samples; first += LANES) {
        Lanes own = lanes_from(stage, first);
        int unsettled[LANES];
        Row counted, *history = stage->history + first / LANES * SLOTS * n;
        begin(stage, &w, history, own);
        product(stage->sampling, m, n, w.state, w.values);
        add_base(stage, w.values, 0, m, own);
        product(stage->operator, n, n, w.state, w.image);
        for (int64_t i = 0; i < n; i++)
            for (int b = 0; b < 3; b++) w.linear[i].part[b] = w.load[i].part[b] - w.image[i].part[b];
        residual(stage, &w, own);
        EACH unsettled[l] = 1, counted.at[l] = l < own.used;
        if (stage->inverse)
            iterations += own.used * minimise(stage, &w, unsettled, stage->rates + first / LANES, own);
        for (int64_t i = 0; i < n; i++) {
            store(&stage->state, i, w.state + i, own);
            for (int b = 0; b < 3; b++)
                history[stage->number % SLOTS * n + i].part[b] = w.state[i].part[b];
        }
        for (int l = 0; l < own.used; l++) stage->unsettled[first + l] = unsettled[l];
        add(w.summed, counted, w.slopes, m);
    }
    for (int64_t i = 0; i < m; i++) {
        stage->slope[i] = 0;
        EACH stage->slope[i] += w.summed[i].at[l] / stage->samples;
    }
    return (double)iterations / stage->samples;
}

/* Write the heat of each stored term, and widen each sited term's range of temperature. */
void hold(const Stage *stage) {
    Work w = work_of(stage);
    for (int64_t first = 0; first < stage->samples; first += LANES) {
        Lanes own = lanes_from(stage, first);
        double *reached = stage->reached;
        for (int64_t i = 0; i < stage->size; i++) fetch(w.state + i, &stage->state, i, own);
        for (const Term *term = stage->terms; term < stage->terms + stage->count; term++) {
            if (term->kind == FOURTH_POWER) continue;
            int64_t start = term->first, rows = term->sites * (term->held.data ? term->width : 1);
            int64_t panel = start / PANEL * PANEL;
            product(stage->sampling + panel * stage->size, start + rows - panel, stage->size,
                    w.state, w.values + panel);
            add_base(stage, w.values, start, start + rows, own);
            Row low, high;
            EACH low.at[l] = reached[0], high.at[l] = reached[1];
            for (int64_t site = 0; site < term->sites; site++) {
                const Row *u = w.values + start + site;
                EACH low.at[l] = -larger(-u->at[l], -low.at[l]);
                EACH high.at[l] = larger(u->at[l], high.at[l]);
                if (term->held.data) site_law(term, site, u, w.forces + site, w.slopes + site, own);
            }
            EACH reached[0] = fmin(reached[0], low.at[l]), reached[1] = fmax(reached[1], high.at[l]);
            for (int64_t i = 0; term->held.data && i < rows; i++)
                store(&term->held, i, w.forces + i, own);
            reached += 2;
        }
    }
}
