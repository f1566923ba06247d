/* The functions that only FMI 1.0 has. */

typedef struct { Logger logger; void *allocate, *release, *step_finished; } Callbacks;

EXPORT Slave *API(InstantiateSlave)(const char *name, const char *guid, const char *location, const char *mime_type,
                                    double timeout, char visible, char interactive, Callbacks callbacks, char logging) {
    return create(name, guid, location, callbacks.logger, NULL);
}

/* EnergyPlus initialises again for each warm-up day and for the run. Each time starts afresh. */
EXPORT int API(InitializeSlave)(Slave *slave, double start_time) {
    REQUIRE(ANY);
    return update_at(slave, INITIALISE, start_time, 0);
}

EXPORT int API(TerminateSlave)(Slave *slave) { return terminate(slave); }
EXPORT int API(ResetSlave)(Slave *slave) { return slave ? update(slave, RESET, NULL, 0) : FAILED; }
EXPORT void API(FreeSlaveInstance)(Slave *slave) { release(swap_spare(slave)); }
