/* Prints what gtfk_table.h reads from a file: for each "date y z" on standard input, one line of
 * the bonds one by one, the bonds at once, the rate, the next state and the step's discount. */
#include "gtfk_table.h"

int main(int count, char **words) {
    gtfk_table table;
    const char *error = count == 2 ? gtfk_table_load(&table, words[1]) : "name one file";
    double y, z, discount, *bonds;
    size_t date, j;

    if (error) {
        fprintf(stderr, "%s\n", error);
        return 1;
    }
    bonds = (double *)calloc(table.maturities_per_date + 1, sizeof(double));
    while (scanf("%zu %lf %lf", &date, &y, &z) == 3) {
        gtfk_bonds(&table, date, y, bonds);
        for (j = 0; j < table.maturities_per_date; j++) printf("%.17g ", gtfk_bond(&table, date, j, y));
        for (j = 0; j < table.maturities_per_date; j++) printf("%.17g ", bonds[j]);
        printf("%.17g ", gtfk_rate(&table, date, y));
        discount = gtfk_step(&table, date, &y, z);
        printf("%.17g %.17g\n", y, discount);
    }
    free(bonds);
    gtfk_table_free(&table);
    return 0;
}
