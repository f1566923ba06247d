/* The functions that only FMI 2.0 has. */

typedef struct { Logger logger; void *allocate, *release, *step_finished, *environment; } Callbacks;

EXPORT Slave *fmi2Instantiate(const char *name, int type, const char *guid, const char *location, const Callbacks *callbacks) {
    Slave *slave = create(name, guid, location, callbacks ? callbacks->logger : NULL, callbacks ? callbacks->environment : NULL);
    if (!slave || type == 1) return slave;
    report(slave, FAILED, "This FMU is for co-simulation, not model exchange.");
    release(slave);
    return NULL;
}

EXPORT int fmi2SetupExperiment(Slave *slave, int has_tolerance, double tolerance, double start_time, int has_stop, double stop_time) {
    REQUIRE(INSTANTIATED);
    return set_times(slave, start_time, has_stop, stop_time);
}

EXPORT int fmi2EnterInitializationMode(Slave *slave) {
    REQUIRE(INSTANTIATED);
    slave->values[0] = INITIALISING;
    return OK;
}

EXPORT int fmi2ExitInitializationMode(Slave *slave) {
    REQUIRE(INITIALISING);
    return update_at(slave, INITIALISE, slave->times.start, 0);
}

EXPORT int fmi2Terminate(Slave *slave) { return terminate(slave); }
EXPORT void fmi2FreeInstance(Slave *slave) { release(slave); }
NO(GetDirectionalDerivative)

EXPORT int fmi2Reset(Slave *slave) {
    REQUIRE(ANY);
    set_times(slave, 0, 0, 0);
    return update(slave, RESET, NULL, 0);
}

#define STATE(verb, end) fmi2##verb##FMUstate##end
#define DESERIALIZE fmi2DeSerializeFMUstate
#include "state.h"
