/* A least importer for Windows. It loads the library argv[1] of an FMI 2.0 unit whose GUID is
 * argv[2], holds its first input at 30, and prints the variable argv[3] after a step of 20. */
#include <stdio.h>
#include <stdlib.h>
#include <windows.h>

typedef void *Instantiate(const char *, int, const char *, const char *, void *, int, int);
typedef int ChangeMode(void *);
typedef int Access(void *, const unsigned *, size_t, double *);
typedef int DoStep(void *, double, double, int);

#define FUNCTION(type, name) ((type *)GetProcAddress(library, name))

int main(int count, char **arguments)
{
    HMODULE library = count == 4 ? LoadLibraryA(arguments[1]) : NULL;
    if (!library)
        return 1;
    const unsigned input = 0, output = (unsigned)atoi(arguments[3]);
    double value = 30;
    void *unit = FUNCTION(Instantiate, "fmi2Instantiate")("unit", 1, arguments[2], "", NULL, 0, 0);
    if (!unit || FUNCTION(ChangeMode, "fmi2EnterInitializationMode")(unit)
        || FUNCTION(Access, "fmi2SetReal")(unit, &input, 1, &value)
        || FUNCTION(ChangeMode, "fmi2ExitInitializationMode")(unit)
        || FUNCTION(DoStep, "fmi2DoStep")(unit, 0, 20, 1)
        || FUNCTION(Access, "fmi2GetReal")(unit, &output, 1, &value))
        return 2;
    printf("%.17g\n", value);
    return 0;
}
