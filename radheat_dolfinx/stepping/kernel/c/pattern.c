/* The symbolic Cholesky factorisation, by the elimination tree (Liu, 1990).
 *
 * The entries in row i of the factor are the nodes on the tree's paths from the matrix's entries
 * in that row up to i. The matrix is symmetric and stored by rows.
 */
#include "kernel.h"

/* Find each column's parent in the tree and its number of entries below the diagonal. */
EXPORT void count_entries(int64_t size, const int32_t *starts, const int32_t *columns,
                          int32_t *parents, int32_t *counts, int32_t *visited) {
    for (int32_t i = 0; i < size; i++) {
        parents[i] = -1, counts[i] = 0, visited[i] = i;
        for (int32_t k = starts[i]; k < starts[i + 1]; k++)
            for (int32_t j = columns[k]; j < i && visited[j] != i; j = parents[j]) {
                if (parents[j] < 0) parents[j] = i;
                counts[j]++, visited[j] = i;
            }
    }
}

/* List the rows below the diagonal of each column j whose cursor is not negative, from there on. */
EXPORT void list_rows(int64_t size, const int32_t *starts, const int32_t *columns,
                      const int32_t *parents, int32_t *cursors, int32_t *visited, int32_t *rows) {
    for (int32_t i = 0; i < size; i++) {
        visited[i] = i;
        for (int32_t k = starts[i]; k < starts[i + 1]; k++)
            for (int32_t j = columns[k]; j < i && visited[j] != i; j = parents[j]) {
                if (cursors[j] >= 0) rows[cursors[j]++] = i;
                visited[j] = i;
            }
    }
}
