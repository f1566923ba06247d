/* The functions of FMI 3.0. The standard asks for all of them, whatever an FMU supports. */

#include <stdbool.h>

#define NONE_OF(name) EXPORT int fmi3##name(Slave *slave, const unsigned *references, size_t count) { return unsupported(slave, count, __func__); }
#define NO(name) EXPORT int fmi3##name(Slave *slave) { return unsupported(slave, 1, __func__); }

EXPORT const char *fmi3GetVersion(void) { return "3.0"; }
EXPORT int fmi3SetDebugLogging(Slave *slave) { return slave ? OK : FAILED; }
EXPORT void *fmi3InstantiateModelExchange(void) { return NULL; }
EXPORT void *fmi3InstantiateScheduledExecution(void) { return NULL; }

EXPORT Slave *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources, bool visible, bool logging,
                                          bool uses_events, bool may_return_early, const unsigned *required, size_t count,
                                          void *environment, Logger logger) {
    Slave *slave = create(name, token, resources, logger, environment);
    if (!slave || !uses_events) return slave;
    report(slave, FAILED, "This FMU has no event mode.");
    release(slave);
    return NULL;
}

EXPORT int fmi3EnterInitializationMode(Slave *slave, bool has_tolerance, double tolerance, double start_time, bool has_stop, double stop_time) {
    REQUIRE(INSTANTIATED);
    if (set_times(slave, start_time, has_stop, stop_time) != OK) return FAILED;
    slave->values[0] = INITIALISING;
    return OK;
}

EXPORT int fmi3ExitInitializationMode(Slave *slave) {
    REQUIRE(INITIALISING);
    return update_at(slave, INITIALISE, slave->times.start, 0);
}

EXPORT int fmi3DoStep(Slave *slave, double time, double step, bool no_going_back, bool *has_event, bool *ends, bool *is_early, double *reached) {
    int status = do_step(slave, time, step);
    if (has_event) *has_event = false;
    if (ends) *ends = false;
    if (is_early) *is_early = false;
    if (reached && slave) *reached = slave->times.now;
    return status;
}

/* The time is a variable too, after all the others. */
EXPORT int fmi3GetFloat64(Slave *slave, const unsigned *references, size_t count, double *values) {
    REQUIRE(ANY);
    if (!references || !values) return get_real(slave, references, count, values);
    for (size_t i = 0; i < count; i++) {
        if (references[i] == slave->count) values[i] = slave->times.now;
        else if (get_real(slave, references + i, 1, values + i) != OK) return FAILED;
    }
    return OK;
}

EXPORT int fmi3SetFloat64(Slave *s, const unsigned *r, size_t n, const double *v) { return set_real(s, r, n, v); }
EXPORT int fmi3GetInt32(Slave *s, const unsigned *r, size_t n, int *v) { return get_integer(s, r, n, v); }
EXPORT int fmi3SetInt32(Slave *s, const unsigned *r, size_t n, const int *v) { return set_integer(s, r, n, v); }
EXPORT int fmi3Terminate(Slave *slave) { return terminate(slave); }
EXPORT void fmi3FreeInstance(Slave *slave) { release(slave); }

EXPORT int fmi3Reset(Slave *slave) {
    REQUIRE(ANY);
    set_times(slave, 0, 0, 0);
    return update(slave, RESET, NULL, 0);
}

NONE_OF(GetFloat32) NONE_OF(SetFloat32) NONE_OF(GetInt8) NONE_OF(SetInt8) NONE_OF(GetUInt8) NONE_OF(SetUInt8)
NONE_OF(GetInt16) NONE_OF(SetInt16) NONE_OF(GetUInt16) NONE_OF(SetUInt16) NONE_OF(GetUInt32) NONE_OF(SetUInt32)
NONE_OF(GetInt64) NONE_OF(SetInt64) NONE_OF(GetUInt64) NONE_OF(SetUInt64) NONE_OF(GetBoolean) NONE_OF(SetBoolean)
NONE_OF(GetString) NONE_OF(SetString) NONE_OF(GetBinary) NONE_OF(SetBinary) NONE_OF(GetClock) NONE_OF(SetClock)
NONE_OF(GetOutputDerivatives)
NO(EnterEventMode) NO(EnterStepMode) NO(EnterConfigurationMode) NO(ExitConfigurationMode)
NO(GetNumberOfVariableDependencies) NO(GetVariableDependencies) NO(GetDirectionalDerivative) NO(GetAdjointDerivative)
NO(GetIntervalDecimal) NO(GetIntervalFraction) NO(GetShiftDecimal) NO(GetShiftFraction) NO(SetIntervalDecimal)
NO(SetIntervalFraction) NO(SetShiftDecimal) NO(SetShiftFraction) NO(EvaluateDiscreteStates) NO(UpdateDiscreteStates)
NO(EnterContinuousTimeMode) NO(CompletedIntegratorStep) NO(SetTime) NO(SetContinuousStates)
NO(GetContinuousStateDerivatives) NO(GetEventIndicators) NO(GetContinuousStates) NO(GetNominalsOfContinuousStates)
NO(GetNumberOfEventIndicators) NO(GetNumberOfContinuousStates) NO(ActivateModelPartition)

#define STATE(verb, end) fmi3##verb##FMUState##end
#define DESERIALIZE fmi3DeserializeFMUState
#include "state.h"
