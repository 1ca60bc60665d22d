/* Solve one step: a modified Newton method with Anderson's acceleration of depth one.
 *
 * A factor is kept while it pays. It is renewed when any sample's slopes have drifted from those
 * that it was made for, so the correction always measures that sample's own error. A move that goes
 * far past the solution, as over a latent heat, is cut back by a line search.
 */
#include "kernel.h"

#define MOST_ITERATIONS 200 /* Newton's method on u⁴ gains only a quarter each time from far above. */
#define MOST_SEARCHES 80
#define DRIFT 4.0       /* Slopes may fall by this factor, or rise by its square. */
#define LEAST_GAIN 2.5  /* An iteration that reduces the error by less calls for a new factor. */
#define OVERSHOOT 0.8   /* A move is too long if it turns the residual's slope back by this share. */
#define SEARCHED 0.2    /* The search may leave this share of that slope. */
#define DISTRUST 2.0    /* On a measured rate of contraction: the next error has another shape. */
#define LEAST_RATE 1e-4
#define AGEING 0.95     /* The rate is raised to this power in each step that does not measure it. */
#define ROUNDING 1e-13  /* No tolerance goes below this share of the solution. */
#define SWAP(a, b) { Row *kept = a; a = b; b = kept; }

static void solve(const Work *work, const Group *group, const Row *load, Row *out) {
    (group->single ? solve_single : solve_double)(work, group->factor, load, out);
}

/* Evaluate the residual at work->x, where work->applied is (shift M + K) x. */
static void evaluate(Work *work) {
    Row *restrict residual = work->residual;
    evaluate_terms(work, work->x, 0);
    for (int64_t i = 0; i < work->equations->size; i++)
        EACH_PART residual[i].part[b] =
            work->load[i].part[b] - work->applied[i].part[b] - work->forces[i].part[b];
    work->iterations++;
}

INLINE double floor_at(const Work *work, int64_t point) {
    return work->equations->floors[point][0] + work->shift * work->equations->floors[point][1];
}

/* Whether any sample's Jacobian has moved too far from the factor's. */
static int has_drifted(const Work *work, const Group *group) {
    double stretch = work->shift == group->shift ? 1 : work->shift / group->shift;
    if (stretch < 1 / DRIFT || stretch > DRIFT) return 1;
    const Row *restrict slopes = work->slopes, *restrict scales = group->scales;
    union {
        Mask mask;
        char bytes[sizeof(Mask)];
    } outside = {0};
    for (int64_t i = 0; i < work->equations->points; i++) {
        double floor = floor_at(work, i);
        EACH_PART {
            Vector ratio = (slopes[i].part[b] + floor) * scales[i].part[b];
            outside.mask |= ((ratio < 1 / DRIFT) & (scales[i].part[b] > 0)) | (ratio > DRIFT * DRIFT);
        }
    }
    return memcmp(outside.bytes, (char[sizeof(Mask)]){0}, sizeof(Mask)) != 0;
}

static int factorised(const Work *work, Group *group) {
    const Pattern *pattern = &work->equations->pattern;
    if (!group->factor || group->single != work->single) {
        free(group->factor);
        group->single = work->single;
        group->factor = allocated((work->single ? factor_bytes_single : factor_bytes_double)(pattern));
    }
    return group->factor && (work->single ? factorise_single : factorise_double)(work, group->factor);
}

/* Factorise the Jacobian at the latest slopes. Tells whether that was possible. */
static int renew(Work *work, Group *group) {
    const Equations *equations = work->equations;
    for (int64_t i = 0; i < equations->points; i++) {
        double floor = floor_at(work, i);
#pragma GCC unroll 1
        EACH_LANE {
            double whole = work->slopes[i].at[l] + floor;
            group->scales[i].at[l] = whole > 0 ? 1 / whole : 0;
        }
    }
    group->rounding = energy_of_temperatures(work);
    int sound = factorised(work, group);
    if (!sound && work->single) work->single = 0, sound = factorised(work, group);
    if (!sound) { /* A cubature may overrate a negative slope, which must then be left out. */
        for (int64_t i = 0; i < equations->points; i++)
            EACH_LANE work->slopes[i].at[l] = larger(work->slopes[i].at[l], 0);
        if (!factorised(work, group)) return 0;
    }
    group->shift = work->shift, group->rate = 1, group->wasted = 0;
    group->age = 0, group->fewest = MOST_ITERATIONS;
    work->factorisations++;
    group->response = filled(INFINITY);
    if (equations->typical) {
        for (int64_t i = 0; i < equations->size; i++) work->image[i] = filled(equations->typical[i]);
        solve(work, group, work->image, work->correction);
        group->response = dots(work->image, work->correction, equations->size);
    }
    return 1;
}

/* The square of the error that each sample may be left with, in the Jacobian's norm. */
static Row allowed(const Work *work, const Group *group) {
    const Equations *equations = work->equations;
    double lifted = work->block->lifted[work->block->first + work->step];
    double square = equations->tolerance * equations->tolerance;
    Row energy = dots(work->x, work->applied, equations->size), result;
#pragma GCC unroll 1
    EACH_LANE {
        double whole = fabs(energy.at[l]) + lifted;
        double wanted = smaller(group->response.at[l], equations->share * equations->share * whole);
        result.at[l] = larger(square * wanted, ROUNDING * ROUNDING * (whole + group->rounding.at[l]));
    }
    return result;
}

/* Find where the residual is normal to the last move, for samples that went far past that place.
 * `first` is the residual's slope along the move at its start. Tells whether any sample did. */
static int searched(Work *work, Row first) {
    int64_t size = work->equations->size;
    Row slope = dots(work->residual, work->change, size);
    Row length = filled(1), near = filled(0), far = filled(1);
    int open[LANES], any = 0, attempt = 0;
    EACH_LANE any |= open[l] = first.at[l] > 0 && !(slope.at[l] > -OVERSHOOT * first.at[l]);
    for (; any && attempt < MOST_SEARCHES; attempt++) {
        EACH_LANE if (open[l]) {
            (slope.at[l] > 0 ? &near : &far)->at[l] = length.at[l];
            int vastly = near.at[l] == 0 && !(slope.at[l] > -100 * first.at[l]);
            length.at[l] = vastly ? far.at[l] / 8 : (near.at[l] + far.at[l]) / 2;
        }
        for (int64_t i = 0; i < size; i++)
            EACH_PART work->x[i].part[b] =
                work->former[i].part[b] + length.part[b] * work->change[i].part[b];
        product(work->equations, work->matrix, work->x, work->applied);
        evaluate(work);
        slope = dots(work->residual, work->change, size), any = 0;
        EACH_LANE any |= open[l] &= !(fabs(slope.at[l]) <= SEARCHED * first.at[l]);
    }
    return attempt > 0;
}

/* Set work->change to the next move, and give the residual's slope along it. With a former
 * iterate, the move mixes both corrections so that the linearised residual is least. */
static Row choose_move(Work *work, Row fit, const Row *former_fit) {
    int64_t size = work->equations->size;
    Row *restrict change = work->change;
    if (!former_fit) {
        memcpy(change, work->correction, size * sizeof(Row));
        return fit;
    }
    Row cross = dots(work->former_residual, work->correction, size);
    Row along = dots(work->residual, change, size), mix, slope;
#pragma GCC unroll 1
    EACH_LANE {
        double gain = fit.at[l] - cross.at[l], square = gain - cross.at[l] + former_fit->at[l];
        double share = square > 0 ? gain / square : 0;
        double descent = fit.at[l] - share * (along.at[l] + gain);
        int64_t safe = (descent > 0.1 * fit.at[l]) & (fabs(share) < 10);
        mix.at[l] = safe ? share : 0, slope.at[l] = safe ? descent : fit.at[l];
    }
    for (int64_t i = 0; i < size; i++)
        EACH_PART {
            Vector latest = work->correction[i].part[b];
            Vector moved = change[i].part[b] + latest - work->former_correction[i].part[b];
            change[i].part[b] = latest - mix.part[b] * moved;
        }
    return slope;
}

/* Make the move. The product with x is only updated: at high contrast, the rounding errors of a
 * new product would stall the iteration. */
static void move(Work *work) {
    SWAP(work->x, work->former)
    SWAP(work->residual, work->former_residual)
    SWAP(work->correction, work->former_correction)
    product(work->equations, work->matrix, work->change, work->image);
    for (int64_t i = 0; i < work->equations->size; i++)
        EACH_PART {
            work->x[i].part[b] = work->former[i].part[b] + work->change[i].part[b];
            work->applied[i].part[b] += work->image[i].part[b];
        }
    evaluate(work);
}

/* The rate of contraction from earlier steps, as Hairer and Wanner carry it on. It grows as the
 * Jacobian moves away. Inexact slopes may change it at any time, so it is then always measured. */
static double aged_rate(const Work *work, const Group *group) {
    if (work->general || work->shift != group->shift || group->age < 2) return 1;
    return smaller(pow(group->rate, AGEING) * group->age / (group->age - 1), 1);
}

int converge(Work *work, Group *group) {
    int64_t size = work->equations->size;
    product(work->equations, work->matrix, work->x, work->applied);
    evaluate(work);
    group->age++, group->rate = aged_rate(work, group);
    int changed = work->equations->count || work->shift != group->shift;
    int stale = !group->factor || (changed && group->wasted > work->equations->renewal);
    int moves = 0, counted = 0; /* moves with this factor in this step, and with any */
    Row former_fit = filled(0);
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        int fresh = stale || has_drifted(work, group);
        if (fresh && !renew(work, group)) return 0;
        if (fresh) moves = 0;
        solve(work, group, work->residual, work->correction);
        Row fit = dots(work->residual, work->correction, size), limit = allowed(work, group);
        double slowest = 0, worst = 0;
        EACH_LANE {
            if (!isfinite(fit.at[l])) return 0;
            if (fit.at[l] > limit.at[l]) worst = larger(fit.at[l] / limit.at[l], worst);
            if (moves && former_fit.at[l] > limit.at[l])
                slowest = larger(fit.at[l] / former_fit.at[l], slowest);
        }
        if (moves) group->rate = smaller(larger(DISTRUST * sqrt(slowest), LEAST_RATE), 1);
        stale = moves > 1 - (group->age > 0) && slowest > 1 / (LEAST_GAIN * LEAST_GAIN) &&
                worst > 2 * work->equations->renewal;
        if (stale) continue;
        Row slope = choose_move(work, fit, moves ? &former_fit : NULL);
        if (group->rate * group->rate * worst <= 1) {
            for (int64_t i = 0; i < size; i++) EACH_PART work->x[i].part[b] += work->change[i].part[b];
            if (counted < group->fewest) group->fewest = counted;
            return 1;
        }
        group->wasted += counted++ >= (group->fewest < 2 ? group->fewest : 2);
        move(work);
        former_fit = fit, moves++;
        /* Where a sample has settled, the slopes along its move are rounding errors. */
        EACH_LANE if (fit.at[l] <= limit.at[l]) slope.at[l] = 0;
        if (searched(work, slope)) stale = 1;
    }
    return 0;
}
