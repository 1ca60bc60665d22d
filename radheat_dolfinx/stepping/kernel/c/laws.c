/* The laws of the package physics, on a chunk of points.
 *
 * A property comes as a postfix program, so the kernel is compiled once, whatever the case.
 */
#include "kernel.h"

#define EACH for (int i = 0; i < count; i++)
#define FEW_PIECES 6 /* Up to this many pieces, trying each on all values beats searching. */

/* Some points of a term in the step that is being solved. */
typedef struct {
    const Work *work;
    const Term *term;
    int64_t first, points;
    int count; /* of the values: the points times the lanes */
} Site;

static double (*const FUNCTIONS[])(double) = {exp, log, log10, sqrt, fabs, sin, cos, tanh, erf};

/* An input's values at some points, for the present step and group. */
void fetch(const Work *work, const Input *input, int64_t point, int64_t count, Row *restrict out) {
    const double *data = input->data + work->step * input->per_step + point * input->per_point +
                         work->sample * input->per_sample;
    int64_t stride = input->per_point;
    for (int64_t i = 0; i < count; i++) {
        if (!input->per_sample) out[i] = filled(data[i * stride]);
        else EACH_PART memcpy(out[i].part + b, data + i * stride + b * (LANES / PARTS), VECTOR_BYTES);
    }
}

INLINE void fetch_input(const Site *site, int64_t index, Chunk *out) {
    fetch(site->work, site->term->inputs + index, site->first, site->points, out->row);
}

/* Widen a range by some values. NaN is passed over. */
static void widen(double range[2], const double *x, int count) {
    double low[8], high[8];
    int i = 0;
    for (int k = 0; k < 8; k++) low[k] = range[0], high[k] = range[1];
    for (; i + 8 <= count; i += 8)
#pragma GCC unroll 1
        for (int k = 0; k < 8; k++)
            low[k] = smaller(x[i + k], low[k]), high[k] = larger(x[i + k], high[k]);
    for (; i < count; i++) low[0] = smaller(x[i], low[0]), high[0] = larger(x[i], high[0]);
    for (int k = 0; k < 8; k++)
        range[0] = smaller(low[k], range[0]), range[1] = larger(high[k], range[1]);
}

/* The last of some knots at or below x, or else the first. */
INLINE int64_t piece(const double (*knots)[4], int64_t first, int64_t last, double x) {
    for (int64_t count = last - first + 1; count > 1; count -= count / 2)
        first += knots[first + count / 2][0] <= x ? count / 2 : 0;
    return first;
}

/* A polygon's values and integrals. Neighbouring points mostly lie on the same few pieces. */
static void follow(const Polygon *polygon, const double *restrict x, int count,
                   double *restrict values, double *restrict integrals) {
    const double(*knots)[4] = polygon->knots;
    double range[2] = {INFINITY, -INFINITY};
    widen(range, x, count);
    int64_t last = piece(knots, 0, polygon->count - 1, range[1]);
    int64_t first = piece(knots, 0, last, range[0]);
    if (last - first >= FEW_PIECES) {
        EACH {
            const double *knot = knots[piece(knots, first, last, x[i])];
            values[i] = knot[2] + knot[3] * (x[i] - knot[0]);
            integrals[i] = knot[1] + (knot[2] + values[i]) * (x[i] - knot[0]) / 2;
        }
        return;
    }
    for (int64_t k = first; k <= last; k++) {
        double place = knots[k][0], before = knots[k][1], start = knots[k][2], slope = knots[k][3];
        EACH {
            double value = start + slope * (x[i] - place);
            double integral = before + (start + value) * (x[i] - place) / 2;
            if (k == first) {
                values[i] = value, integrals[i] = integral;
            } else {
                double old_value = values[i], old_integral = integrals[i];
                values[i] = x[i] >= place ? value : old_value;
                integrals[i] = x[i] >= place ? integral : old_integral;
            }
        }
    }
}

static void binary(int64_t operation, double *restrict x, const double *restrict y, int count) {
#define APPLY(name, value) \
    case name: \
        EACH { double a = x[i], b = y[i]; x[i] = (value); } \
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

/* Run the term's program. Its value is left at the bottom of the stack. */
static void property(const Site *site, const Chunk *restrict temperature, Chunk *restrict stack) {
    const Term *term = site->term;
    int count = site->count, depth = 0;
    Chunk copy, unused;
    for (int64_t k = 0; k < term->length; k++) {
        int64_t operation = term->program[k][0], argument = term->program[k][1];
        depth += operation <= TEMPERATURE ? 1 : operation == WHERE ? -2 : -(operation >= ADD);
        double *top = stack[depth - 1].at;
        switch (operation) {
        case INPUT:
            fetch_input(site, argument, stack + depth - 1);
            break;
        case TEMPERATURE:
            EACH top[i] = temperature->at[i];
            break;
        case TABLE:
            EACH copy.at[i] = top[i];
            follow(term->polygons + argument, copy.at, count, top, unused.at);
            break;
        case FUNCTION:
            if (FUNCTIONS[argument] == fabs) EACH top[i] = fabs(top[i]);
            else EACH top[i] = FUNCTIONS[argument](top[i]);
            break;
        case POWER_OF:
            EACH copy.at[i] = top[i];
            for (; argument > 1; argument--) EACH top[i] *= copy.at[i];
            break;
        case WHERE:
            EACH {
                double yes = stack[depth].at[i], no = stack[depth + 1].at[i];
                top[i] = top[i] != top[i] ? NAN : top[i] != 0 ? yes : no;
            }
            break;
        default:
            binary(operation, top, stack[depth].at, count);
        }
    }
}

/* A property less its constant. Half the constant stands in for an unphysical value. */
INLINE double slope_of_rest(double value, double constant) {
    return value > 1e-12 * constant ? value - constant : -constant / 2;
}

/* In each law, `values` holds the gathered values at first and the weighted forces at the end. */

/* The one input is the weighted value at the level, which is the same for all samples. */
static void fourth_power(const Term *term, int64_t first, int64_t points, const Row *lagged,
                         Row *restrict values, Row *restrict slopes) {
    const Input *at_level = term->inputs;
    for (int64_t i = 0; i < points; i++) {
        double weight = term->weights[first + i];
        double level = at_level->data[(first + i) * at_level->per_point];
        if (lagged) {
            slopes[i] = lagged[term->first + first + i];
            EACH_PART values[i].part[b] = slopes[i].part[b] * values[i].part[b] - level;
            continue;
        }
#pragma GCC unroll 1
        EACH_LANE {
            double u = values[i].at[l], cube = fabs(u) * u * u * weight;
            values[i].at[l] = cube * u - level, slopes[i].at[l] = 4 * cube;
        }
    }
}

static void coefficient(const Site *site, const Chunk *temperature, const double *restrict weights,
                        Chunk *restrict values, double *restrict slopes) {
    int count = site->count;
    double constant = site->term->constant;
    Chunk stack[DEPTH];
    double *rest = stack->at;
    property(site, temperature, stack);
    EACH {
        slopes[i] = slope_of_rest(rest[i], constant) * weights[i];
        rest[i] = (larger(rest[i], 1e-12 * constant) - constant) * weights[i];
    }
    for (int64_t row = 1; row < site->term->width; row++) EACH values[row].at[i] *= rest[i];
}

/* The first input is the ambient's temperature. The coefficient's slope is a difference quotient. */
static void exchange(const Site *site, const Chunk *temperature, const double *restrict weights,
                     double *restrict values, double *restrict slopes) {
    const Term *term = site->term;
    int count = site->count, linear = term->power == 1;
    double constant = term->constant, zero = term->zero, power = term->power;
    Chunk stack[DEPTH], ambient, here, moved;
    property(site, temperature, stack);
    EACH here.at[i] = larger(stack->at[i], 0);
    if (term->length > 1 || term->program[0][0] != INPUT) {
        EACH moved.at[i] = temperature->at[i] + (1e-6 * fabs(values[i]) + 1e-9);
        property(site, &moved, stack);
    }
    fetch_input(site, 0, &ambient);
    EACH {
        double u = values[i], around = ambient.at[i] + zero, value = here.at[i];
        double cube = linear ? 1 : fabs(u) * u * u;
        double excess = cube * u - (linear ? 1 : fabs(around) * around * around) * around;
        double rise = (larger(stack->at[i], 0) - value) / (1e-6 * fabs(u) + 1e-9);
        double fixed = (larger(value, 1e-6 * constant) - constant) * power * cube;
        values[i] = (value - constant) * excess * weights[i];
        slopes[i] = larger(fixed + rise * excess, smaller(fixed, 0)) * weights[i];
    }
}

/* A source's slope is a difference quotient, and is left out where the source rises with T. */
static void source(const Site *site, const Chunk *temperature, const double *restrict weights,
                   double *restrict values, double *restrict slopes) {
    int count = site->count;
    Chunk stack[DEPTH], here, moved;
    property(site, temperature, stack);
    EACH here.at[i] = stack->at[i], moved.at[i] = temperature->at[i] + (1e-6 * fabs(values[i]) + 1e-9);
    property(site, &moved, stack);
    EACH {
        double fall = (here.at[i] - stack->at[i]) / (1e-6 * fabs(values[i]) + 1e-9);
        values[i] = (site->term->constant - here.at[i]) * weights[i];
        slopes[i] = larger(fall, 0) * weights[i];
    }
}

/* The values are the mean and the difference of the two ends' temperatures. */
static void radiate(const Site *site, Chunk *temperature, const double *restrict weights,
                    const double *restrict means, double *restrict values, double *restrict slopes) {
    int count = site->count;
    double constant = site->term->constant;
    Chunk stack[DEPTH];
    EACH temperature->at[i] += values[i] / 2;
    property(site, temperature, stack);
    EACH {
        double size = larger(stack->at[i], 0) * fabs(means[i]);
        double inner = 4 * means[i] * means[i], outer = values[i] * values[i];
        values[i] *= (size * (inner + outer) - constant) * weights[i];
        slopes[i] = (larger(size * (inner + 3 * outer), 1e-6 * constant) - constant) * weights[i];
    }
}

/* A property and its integral. It is a sum of polygons, each with a factor and a shift as inputs. */
static void integrate(const Site *site, const Chunk *restrict temperature, double *restrict value,
                      double *restrict integral) {
    int count = site->count;
    Chunk input, own, heat;
    EACH value[i] = integral[i] = 0;
    for (int64_t k = 0; k < site->term->length; k++) {
        fetch_input(site, 2 * k + 1, &input);
        EACH input.at[i] = temperature->at[i] - input.at[i];
        follow(site->term->polygons + k, input.at, count, own.at, heat.at);
        fetch_input(site, 2 * k, &input);
        EACH integral[i] += input.at[i] * heat.at[i], value[i] += input.at[i] * own.at[i];
    }
}

static void enthalpy(const Site *site, const Chunk *temperature, const double *restrict weights,
                     double *restrict values, double *restrict slopes) {
    int count = site->count;
    double constant = site->term->constant, typical = site->term->typical;
    integrate(site, temperature, slopes, values);
    EACH {
        values[i] = (values[i] + constant * (typical - temperature->at[i])) * weights[i];
        slopes[i] = slope_of_rest(slopes[i], constant) * weights[i];
    }
}

/* The conductivity's mean between the two Gauss points of the vertices' temperatures. */
static void kirchhoff(const Site *site, const Chunk *temperature, const double *restrict weights,
                      Chunk *restrict values, double *restrict slopes) {
    int count = site->count;
    int64_t vertices = site->term->power, acting = site->term->width - vertices;
    double constant = site->term->constant;
    Chunk variance, skew, ends[2], integrals[2], unused;
    EACH {
        double narrowest = 1e-7 * (fabs(values->at[i]) + 1e-3);
        variance.at[i] = narrowest * narrowest, skew.at[i] = 0;
    }
    for (int64_t row = acting; row < acting + vertices; row++)
        EACH {
            double deviation = values[row].at[i] - values->at[i];
            double square = deviation * deviation / vertices;
            variance.at[i] += square, skew.at[i] += square * deviation, values[row].at[i] = 0;
        }
    EACH {
        double middle = skew.at[i] / (2 * variance.at[i]), half = sqrt(variance.at[i] + middle * middle);
        middle += temperature->at[i];
        ends[0].at[i] = middle - half, ends[1].at[i] = middle + half;
    }
    for (int end = 0; end < 2; end++) integrate(site, ends + end, unused.at, integrals[end].at);
    EACH {
        double mean = (integrals[1].at[i] - integrals[0].at[i]) / (ends[1].at[i] - ends[0].at[i]);
        slopes[i] = slope_of_rest(mean, constant) * weights[i];
        skew.at[i] = (larger(mean, 1e-6 * constant) - constant) * weights[i];
    }
    for (int64_t row = 1; row < acting; row++) EACH values[row].at[i] *= skew.at[i];
}

/* Turn the values of some points, (width) chunks, into their weighted forces, and give the slopes.
 * A stored term's weights are multiplied by the shift. */
void apply_law(const Work *work, const Term *term, int64_t point, int64_t points, Chunk *values,
               Row *slopes, double reached[2]) {
    if (term->kind == FOURTH_POWER) {
        fourth_power(term, point, points, work->lagged, values->row, slopes);
        return;
    }
    int count = points * LANES;
    Site site = {work, term, point, points, count};
    Chunk weights, temperature;
    double factor = term->stored ? work->shift : 1, zero = term->zero, *out = (double *)slopes;
    for (int64_t i = 0; i < points; i++) weights.row[i] = filled(factor * term->weights[point + i]);
    widen(reached, values->at, count);
    EACH temperature.at[i] = values->at[i] - zero;
    if (term->kind == COEFFICIENT) coefficient(&site, &temperature, weights.at, values, out);
    else if (term->kind == EXCHANGE) exchange(&site, &temperature, weights.at, values->at, out);
    else if (term->kind == LINK)
        radiate(&site, &temperature, weights.at, values->at, values[1].at, out);
    else if (term->kind == KIRCHHOFF) kirchhoff(&site, &temperature, weights.at, values, out);
    else if (term->kind == SOURCE) source(&site, &temperature, weights.at, values->at, out);
    else enthalpy(&site, &temperature, weights.at, values->at, out);
}
