/* Getting, setting and serialising the state. STATE and DESERIALIZE give the names of the FMI version. */

EXPORT int STATE(Free, )(Slave *slave, Bytes **state) {
    if (!state || !*state) return OK;
    free((*state)->data);
    free(*state);
    *state = NULL;
    return OK;
}

static int keep(Slave *slave, Bytes bytes, Bytes **state) {
    if (!(*state = malloc(sizeof bytes))) {
        free(bytes.data);
        return report(slave, FAILED, "Out of memory.");
    }
    **state = bytes;
    return OK;
}

#define GIVEN(pointer) if (!(pointer)) return report(slave, FAILED, "%s was given a null pointer.", __func__)

EXPORT int STATE(Get, )(Slave *slave, Bytes **state) {
    Bytes reply;
    REQUIRE(ANY);
    GIVEN(state);
    memcpy(slave->values + slave->count, &slave->times, sizeof slave->times);
    if (call(slave, GET_STATE, slave->values, (slave->count + TIMES) * sizeof(double), &reply) != OK) return FAILED;
    STATE(Free, )(slave, state);
    return keep(slave, reply, state);
}

EXPORT int STATE(Set, )(Slave *slave, Bytes *state) {
    REQUIRE(ANY);
    GIVEN(state);
    return update(slave, SET_STATE, state->data, state->size);
}

EXPORT int STATE(Serialized, Size)(Slave *slave, Bytes *state, size_t *size) {
    REQUIRE(ANY);
    GIVEN(state && size);
    *size = state->size;
    return OK;
}

EXPORT int STATE(Serialize, )(Slave *slave, Bytes *state, char *data, size_t size) {
    REQUIRE(ANY);
    GIVEN(state && data);
    if (size < state->size) return report(slave, FAILED, "The buffer is too small for the state.");
    memcpy(data, state->data, state->size);
    return OK;
}

EXPORT int DESERIALIZE(Slave *slave, const char *data, size_t size, Bytes **state) {
    Bytes reply;
    REQUIRE(ANY);
    GIVEN(state && data);
    if (size > MOST_BYTES) return report(slave, FAILED, "That is too large to be a saved state.");
    /* The child sends the state back once it has checked it. */
    return call(slave, CHECK_STATE, data, size, &reply) == OK ? keep(slave, reply, state) : FAILED;
}
