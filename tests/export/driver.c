/* Runs an exported rom.c. All numbers come from standard input: the scheme, dt, the number of
 * times, mu, and the input at each time. It prints y at each time, and then x, f and df/dx. */
#include <stdio.h>

#include "rom.h"

static int read_numbers(int count, rom_real *values)
{
    for (int i = 0; i < count; i++) {
        double value;
        if (scanf("%lf", &value) != 1)
            return 0;
        values[i] = (rom_real)value;
    }
    return 1;
}

static void print_numbers(int count, const rom_real *values)
{
    for (int i = 0; i < count; i++)
        printf("%.17g ", values[i]);
    printf("\n");
}

int main(void)
{
    static rom_model model;
    static rom_real J[ROM_STATES * ROM_STATES];
    rom_real settings[3], mu[ROM_PARAMETERS + 1], u[ROM_INPUTS + 1], y[ROM_OUTPUTS], f[ROM_STATES];
    if (!read_numbers(3, settings) || !read_numbers(ROM_PARAMETERS, mu))
        return 100;
    rom_status status = rom_init(&model, mu);
    model.scheme = settings[0] ? ROM_BDF2 : ROM_IMPLICIT_EULER;
    for (int k = 0; k < settings[2] && status == ROM_OK && read_numbers(ROM_INPUTS, u); k++) {
        if (k > 0)
            status = rom_step(&model, u, settings[1]);
#ifdef SETTLE
        else
            status = rom_settle(&model, u);
#endif
        rom_output(&model, u, y);
        print_numbers(ROM_OUTPUTS, y);
    }
    if (status == ROM_OK) {
        rom_rhs(&model, model.x, u, f);
        rom_jacobian(&model, model.x, u, J);
        print_numbers(ROM_STATES, model.x);
        print_numbers(ROM_STATES, f);
        print_numbers(ROM_STATES * ROM_STATES, J);
    }
    return 10 * (int)status;
}
