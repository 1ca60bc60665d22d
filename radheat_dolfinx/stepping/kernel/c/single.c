/* The factorisation in single precision, which halves its memory and its time. */
typedef float Real;
#define NAMED(function) function##_single
/* Rounding errors of all the unknowns may add up in one pivot, as in a body that little holds. */
#define LEAST_PIVOT(size) (1e-3 + 2e-7 * (size))
#include "cholesky.h"
