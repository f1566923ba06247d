/* The least that an FMI 2.0 master can be: host LIBRARY GUID RESOURCES. Steps a day at 180 kW. */
#include <dlfcn.h>
#include <stdio.h>

#include "fmi2Functions.h"

#define CALL(name) ((name##TYPE *)dlsym(library, #name))

static void logger(void *environment, fmi2String name, fmi2Status status, fmi2String category, fmi2String message, ...) {
    fprintf(stderr, "%s\n", message);
}

int main(int count, char **arguments) {
    void *library = dlopen(arguments[1], RTLD_NOW);
    fmi2CallbackFunctions callbacks = {logger};
    fmi2Component slave = CALL(fmi2Instantiate)("plain", fmi2CoSimulation, arguments[2], arguments[3], &callbacks, 0, 0);
    if (!slave) return 1;
    fmi2ValueReference electric_kw = 1, generator_kw = 6;
    double load = 180, output = 0;
    int status = CALL(fmi2EnterInitializationMode)(slave) | CALL(fmi2ExitInitializationMode)(slave);
    status |= CALL(fmi2SetReal)(slave, &electric_kw, 1, &load);
    for (int hour = 0; hour < 13; hour++) status |= CALL(fmi2DoStep)(slave, hour * 3600., 3600., 1);
    status |= CALL(fmi2GetReal)(slave, &generator_kw, 1, &output);
    printf("%g\n", output);
    return status; /* without freeing the instance: the child must still go */
}
