/* Reads a dated table that `gtfk table` or gtfk.DatedTable.save wrote. MIT licence.
 *
 * C99 or C++, with the standard library alone; link with -lm. Do not compile it with -ffast-math,
 * which would ignore NaN. An open table is only read, so threads may share it.
 *
 *     gtfk_table table;
 *     const char *error = gtfk_table_load(&table, "rates.gtfk");
 *     if (error) { fprintf(stderr, "%s\n", error); exit(1); }
 *     double bond = gtfk_bond(&table, date, maturity, y);
 *     gtfk_table_free(&table);
 *
 * A read gives NaN for a date or a maturity that the table lacks, and for a state outside
 * lowest … highest. If the table was made with outside = "clamp", such a state is moved there.
 */
#ifndef GTFK_TABLE_H
#define GTFK_TABLE_H

#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { GTFK_FORMAT = 1, GTFK_HEADER_BYTES = 144, GTFK_POWERS = 8, GTFK_LINE = 7, GTFK_CLAMP = 1 };

typedef struct {
    size_t dates, maturities_per_date;
    const double *times;      /* [date], in years from today */
    const double *maturities; /* [date][maturity], in years from today */
    double y0;                /* today's state */
    double lowest, highest;   /* the states that are covered */

    /* The rest is private. */
    size_t cells, nodes;
    const double *polynomials, *lines, *splines;
    double low, high, first_cell, cells_per_unit, first_node, nodes_per_unit, origin;
    int clamps, is_logarithmic;
    void *owned;
} gtfk_table;

/* Takes a × b × c × d numbers from what is left, or gives NULL. No product can overflow. */
static inline const double *gtfk_take_(const double **next, uint64_t *left, uint64_t a, uint64_t b,
                                       uint64_t c, uint64_t d) {
    const double *first = *next;
    if (b && c && a > *left / d / c / b) return NULL;
    *left -= a * b * c * d;
    *next += a * b * c * d;
    return first;
}

static inline int gtfk_finite_(const double *numbers, size_t count) {
    while (count--)
        if (!isfinite(numbers[count])) return 0;
    return 1;
}

/* Opens a file's bytes, which must outlive the table and be aligned for doubles.
 * Returns NULL, or else what is wrong; the table then has no dates. */
static inline const char *gtfk_table_open(gtfk_table *table, const void *bytes, size_t size) {
    const char *damaged = "the file is not a dated table, or is damaged: write the table again";
    const uint16_t one = 1;
    uint64_t head[6], left; /* format, outside, dates, maturities, cells, nodes */
    uint64_t word = 0, sum = 0;
    const double *numbers, *next;
    gtfk_table t;
    size_t i;

    memset(table, 0, sizeof *table);
    memset(&t, 0, sizeof t);
    if (!*(const unsigned char *)&one) return "dated tables need a little-endian machine";
    if ((uintptr_t)bytes % sizeof(double)) return "the table's bytes must be aligned for doubles";
    if (size <= GTFK_HEADER_BYTES || size % 8 || memcmp(bytes, "GTFKDATE", 8)) return damaged;
    memcpy(head, (const char *)bytes + 8, sizeof head);
    if (head[0] > GTFK_FORMAT) return "the table has a newer format: update gtfk_table.h";
    for (i = 0; i < size / 8; i++) {
        memcpy(&word, (const char *)bytes + 8 * i, sizeof word);
        if (i + 1 < size / 8) sum += (2 * (uint64_t)i + 1) * word;
    }
    if (sum != word) return damaged;
    left = (size - GTFK_HEADER_BYTES) / 8 - 1;
    if (!head[0] || head[1] > 2 || !head[2] || head[3] > left || !head[4]) return damaged;
    if (head[5] && head[5] < 4) return damaged;

    numbers = (const double *)bytes + 7;
    next = numbers + 11;
    t.times = gtfk_take_(&next, &left, head[2], 1, 1, 1);
    t.maturities = gtfk_take_(&next, &left, head[2], head[3], 1, 1);
    t.polynomials = gtfk_take_(&next, &left, head[2], head[4], head[3] + 1, GTFK_POWERS);
    t.lines = gtfk_take_(&next, &left, head[2], 1, 1, GTFK_LINE);
    t.splines = gtfk_take_(&next, &left, head[2], head[5], 1, 8);
    if (!t.times || !t.maturities || !t.polynomials || !t.lines || !t.splines || left) return damaged;

    t.clamps = head[1] == GTFK_CLAMP;
    t.dates = (size_t)head[2], t.maturities_per_date = (size_t)head[3];
    t.cells = (size_t)head[4], t.nodes = (size_t)head[5];
    t.y0 = numbers[0], t.lowest = numbers[1], t.highest = numbers[2];
    t.low = numbers[3], t.high = numbers[4];
    t.first_cell = numbers[5], t.cells_per_unit = numbers[6];
    t.first_node = numbers[7], t.nodes_per_unit = numbers[8], t.origin = numbers[9];
    t.is_logarithmic = numbers[10] != 0;
    if (!gtfk_finite_(numbers, 4) || !gtfk_finite_(numbers + 5, 6)) return damaged;
    if (!(t.low < t.lowest && t.lowest < t.highest && t.highest < t.high)) return damaged;
    if (!(t.cells_per_unit > 0 && t.nodes_per_unit > 0)) return damaged;
    if (!gtfk_finite_(t.times, (size_t)(t.lines - t.times))) return damaged;
    if (!gtfk_finite_(t.splines, t.dates * t.nodes * 8)) return damaged;
    for (i = 0; i < t.dates; i++) {
        const double *line = t.lines + i * GTFK_LINE;
        if (!isnan(line[0]) && !(gtfk_finite_(line, 6) && line[6] < INFINITY)) return damaged;
    }
    *table = t;
    return NULL;
}

/* Reads a whole file, as `gtfk_table_open` does its bytes. Free it with `gtfk_table_free`. */
static inline const char *gtfk_table_load(gtfk_table *table, const char *path) {
    const char *error = "the table's file cannot be read";
    FILE *file = fopen(path, "rb");
    long size = file && fgetc(file) != EOF && !fseek(file, 0, SEEK_END) ? ftell(file) : -1;
    void *bytes = size > 0 && !fseek(file, 0, SEEK_SET) ? malloc((size_t)size) : NULL;

    memset(table, 0, sizeof *table);
    if (bytes && fread(bytes, 1, (size_t)size, file) == (size_t)size)
        error = gtfk_table_open(table, bytes, (size_t)size);
    if (file) fclose(file);
    if (error) free(bytes);
    else table->owned = bytes;
    return error;
}

static inline void gtfk_table_free(gtfk_table *table) {
    free(table->owned);
    memset(table, 0, sizeof *table);
}

/* The state that serves for y, or NaN if there is none on that date. */
static inline double gtfk_state_(const gtfk_table *t, size_t date, double y) {
    if (date >= t->dates) return NAN;
    if (y < t->lowest) return t->clamps ? t->lowest : NAN;
    if (y > t->highest) return t->clamps ? t->highest : NAN;
    return y;
}

/* e + m - 1, where (y - low)/(high - y) = m 2^e. An infinite high leaves the divisor out. */
static inline double gtfk_coordinate_(const gtfk_table *t, double y) {
    double odds = y - t->low;
    int64_t bits;
    if (isnan(y)) return y;
    if (!isinf(t->high)) odds /= t->high - y;
    memcpy(&bits, &odds, sizeof bits);
    return (double)(bits - INT64_C(0x3FF0000000000000)) / 4503599627370496.0;
}

/* Writes `count` columns from the `first` on, each at least `least`. */
static inline void gtfk_columns_(const gtfk_table *t, size_t date, size_t first, size_t count,
                                 double y, double least, double *out) {
    double u = gtfk_coordinate_(t, gtfk_state_(t, date, y));
    double position = (u - t->first_cell) * t->cells_per_unit;
    size_t cell = position >= t->cells ? t->cells - 1 : position > 0 ? (size_t)position : 0, j;
    double s = position - cell, s2 = s * s;

    for (j = 0; j < count; j++) {
        const double *c;
        double value;
        if (isnan(position)) {
            out[j] = NAN;
            continue;
        }
        c = t->polynomials +
            ((date * t->cells + cell) * (t->maturities_per_date + 1) + first + j) * GTFK_POWERS;
        value = (c[0] + s * c[1] + s2 * (c[2] + s * c[3])) +
                s2 * s2 * (c[4] + s * c[5] + s2 * (c[6] + s * c[7]));
        out[j] = value > least ? value : least;
    }
}

/* P(times[date], its maturity of that number | y). It is 0 once that has been paid. */
static inline double gtfk_bond(const gtfk_table *table, size_t date, size_t maturity, double y) {
    double bond = NAN;
    if (maturity < table->maturities_per_date) gtfk_columns_(table, date, maturity, 1, y, 0, &bond);
    return bond;
}

/* All of a date's bonds. `out` has room for maturities_per_date. */
static inline void gtfk_bonds(const gtfk_table *table, size_t date, double y, double *out) {
    gtfk_columns_(table, date, 0, table->maturities_per_date, y, 0, out);
}

/* The short rate or intensity just after times[date]. */
static inline double gtfk_rate(const gtfk_table *table, size_t date, double y) {
    double rate;
    gtfk_columns_(table, date, table->maturities_per_date, 1, y, -INFINITY, &rate);
    return rate;
}

/* Moves the state *y from times[date] to the next date, by a standard normal number z.
 * Returns the step's discount or survival. Both are NaN if the table has no such step. */
static inline double gtfk_step(const gtfk_table *t, size_t date, double *y, double z) {
    double x = gtfk_state_(t, date, *y), moved, decay, parts[8] = {0};
    const double *line; /* drift, memory, deviation, decay, slope, loading, floor */
    int k;

    if (isnan(x) || isnan(z) || isnan(t->lines[date * GTFK_LINE])) return *y = NAN;
    line = t->lines + date * GTFK_LINE;
    if (t->is_logarithmic) x = log(x);
    if (t->nodes) {
        double position = fmin(fmax((x - t->first_node) * t->nodes_per_unit - 1, 0), t->nodes - 4.0);
        double a = position - floor(position), b = 1 - a;
        const double *c = t->splines + (date * t->nodes + (size_t)position) * 8;
        for (k = 0; k < 8; k++)
            parts[k] = b * b * b / 6 * c[k] + (2.0 / 3 + a * a * (a / 2 - 1)) * c[k + 8] +
                       (2.0 / 3 + b * b * (b / 2 - 1)) * c[k + 16] + a * a * a / 6 * c[k + 24];
    }
    decay = line[3] + line[4] * (x - t->origin) + line[5] * z;
    decay += parts[0] + z * (parts[1] + z * (parts[2] + z * parts[3]));
    moved = line[0] + line[1] * x + line[2] * z;
    moved += parts[4] + z * (parts[5] + z * (parts[6] + z * parts[7]));
    *y = t->is_logarithmic ? exp(moved) : moved;
    return exp(-fmax(decay, line[6]));
}

#endif
