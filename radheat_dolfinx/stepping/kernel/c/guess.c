/* Guess a step's state from the polynomial through the latest ones.
 *
 * The states are kept as scaled backward differences (Shampine and Gordon, 1975). The difference
 * of order k + 1 is also the amount by which the polynomial of degree k missed the latest state,
 * so each sample can take the degree that foretold that state best.
 *
 * After a jump, all samples' polynomials miss in much the same way. So a group leaves its mean
 * miss as a hint, which later groups add to their guesses.
 */
#include "kernel.h"

#define MAGNIFYING 1e4 /* After very short steps, a high degree would magnify errors by this. */
#define COMMON 0.8     /* A mean miss is a hint if it has this share of the misses' squares. */
#define LOOKED_AT 256  /* About this many entries of a state decide the degree. */

/* The factors that carry each difference on to the end of the step. Returns their number. */
static int64_t stretches(const Work *work, double factors[HISTORY]) {
    int64_t step = work->block->first + work->step;
    int64_t count = step - 1 < HISTORY ? step - 1 : HISTORY;
    const double *t = work->block->times + step;
    factors[0] = 1;
    for (int64_t k = 1; k < count; k++)
        factors[k] = factors[k - 1] * (t[0] - t[-k]) / (t[-1] - t[-1 - k]);
    return count;
}

void guess(const Work *work, const Group *group, Row *restrict x) {
    int64_t size = work->equations->size;
    double factors[HISTORY];
    int64_t count = stretches(work, factors), used = 0;
    Row weights[HISTORY], degree = filled(0), best = group->misses[1];
    /* The miss of the highest degree is not known. That degree is tried if the next one is best. */
    for (int64_t k = 1; k < count - 1; k++)
        EACH_LANE {
            double miss = group->misses[k + 1].at[l];
            degree.at[l] = miss < best.at[l] ? k + (k == count - 2) : degree.at[l];
            best.at[l] = smaller(miss, best.at[l]);
        }
    for (int any = 1; any && used < count && factors[used] * (1 << used) <= MAGNIFYING; used += any) {
        any = 0;
        EACH_LANE any |= used <= degree.at[l];
        EACH_LANE weights[used].at[l] = used <= degree.at[l] ? factors[used] : 0;
    }
    for (int64_t i = 0; i < size; i++) {
        Vector sum[PARTS] = {0};
        for (int64_t k = 0; k < used; k++)
            EACH_PART sum[b] += weights[k].part[b] * group->differences[i * HISTORY + k].part[b];
        EACH_PART x[i].part[b] = sum[b];
    }
}

/* Take in the step's state. The start is left out: the first step may well leave it with a jump. */
void remember(const Work *work, Group *group, const Row *restrict x) {
    int64_t size = work->equations->size;
    double factors[HISTORY] = {0};
    stretches(work, factors);
    for (int64_t i = 0; i < size; i++) {
        Row *differences = group->differences + i * HISTORY;
        EACH_PART {
            Vector latest = x[i].part[b];
            for (int k = 0; k < HISTORY; k++) {
                Vector next = latest - factors[k] * differences[k].part[b];
                differences[k].part[b] = latest, latest = next;
            }
        }
    }
    Row misses[HISTORY] = {{{0}}};
    for (int64_t i = 0; i < size; i += size / LOOKED_AT | 1)
        for (int k = 1; k < HISTORY; k++) {
            const Row *miss = group->differences + i * HISTORY + k;
            EACH_PART misses[k].part[b] += miss->part[b] * miss->part[b];
        }
    memcpy(group->misses, misses, sizeof misses);
}

void take_hint(const Work *work, const double *hint, Row *restrict x) {
    int64_t size = work->equations->size;
    for (int64_t i = 0; i < size; i++)
        EACH_PART work->guessed[i].part[b] = x[i].part[b], x[i].part[b] += hint[i];
}

void leave_hint(const Work *work, const Row *restrict x, double *hint) {
    int64_t size = work->equations->size;
    double common = 0, whole = 0;
    Row *restrict misses = work->guessed;
    for (int64_t i = 0; i < size; i++) {
        double sum = 0;
        EACH_PART misses[i].part[b] = x[i].part[b] - misses[i].part[b];
        EACH_LANE sum += misses[i].at[l];
        hint[i] = sum / LANES, common += sum * hint[i];
    }
    Row squares = dots(misses, misses, size);
    EACH_LANE whole += squares.at[l];
    if (!(common > COMMON * whole)) memset(hint, 0, size * sizeof(double));
}
