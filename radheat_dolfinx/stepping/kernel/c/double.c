/* The factorisation in double precision. */
typedef double Real;
#define NAMED(function) function##_double
#define LEAST_PIVOT(size) 0
#include "cholesky.h"
