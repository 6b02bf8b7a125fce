/* Times each step of an exported rom.c. Standard input has dt, the number of steps, and then the
 * input at the end of each. It prints the outputs, and the fastest time of each step over all
 * runs, which leaves out what the operating system adds. Reading the clock is included. */
#define _POSIX_C_SOURCE 199309L
#include <stdio.h>
#include <time.h>

#include "rom.h"

#define RUNS 200
#define MOST_STEPS 10000

static double microseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return 1e6 * (double)now.tv_sec + 1e-3 * (double)now.tv_nsec;
}

int main(void)
{
    static rom_model model;
    static double u[MOST_STEPS][ROM_INPUTS], y[MOST_STEPS][ROM_OUTPUTS], fastest[MOST_STEPS];
    double dt;
    int steps;
    if (scanf("%lf %d", &dt, &steps) != 2 || steps > MOST_STEPS)
        return 1;
    for (int k = 0; k < steps; k++)
        for (int i = 0; i < ROM_INPUTS; i++)
            if (scanf("%lf", &u[k][i]) != 1)
                return 1;
    for (int run = 0; run < RUNS; run++) {
        rom_init(&model, NULL);
        for (int k = 0; k < steps; k++) {
            const double start = microseconds();
            if (rom_step(&model, u[k], dt) != ROM_OK)
                return 2;
            rom_output(&model, u[k], y[k]);
            const double time = microseconds() - start;
            if (run == 0 || time < fastest[k])
                fastest[k] = time;
        }
    }
    for (int k = 0; k < steps; k++) {
        for (int i = 0; i < ROM_OUTPUTS; i++)
            printf("%.17g ", y[k][i]);
        printf("%.3f\n", fastest[k]);
    }
    return 0;
}
