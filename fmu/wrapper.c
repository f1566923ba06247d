/* The FMU's binary: co-simulation in the FMI version of -DFMI=1, 2 or 3.
 *
 * It holds the variables' values and checks the order of calls. All else is a message to a Python child,
 * cosim/hosts/fmi/child.py: two 32-bit numbers (kind, size), then that many bytes.
 */

#define _GNU_SOURCE
#include <math.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>

#include "child.h"
#include "paths.h"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

enum { OK, WARNING, DISCARD, FAILED };
enum { HELLO, INITIALISE, STEP, GET_STATE, SET_STATE, CHECK_STATE, RESET };      /* requests */
enum { DONE, REFUSED, NOTICE, ALIVE };                                           /* replies */
enum { INSTANTIATED = 1, INITIALISING = 2, RUNNING = 4, TERMINATED = 8, ANY = 15 };
enum { MOST_BYTES = 1 << 28, TIMES = 3 };
static const double SAME_TIME_S = 1e-3; /* above the rounding in a master's sum of steps */

#if FMI == 3
typedef void (*Logger)(void *, int, const char *, const char *);
#else
typedef void (*Logger)(void *, const char *, int, const char *, const char *, ...);
#endif
typedef struct { size_t size; char *data; } Bytes;

typedef struct {
    Child child;
    Logger logger;
    void *environment;
    char name[256];
    int timeout_ms;
    size_t count;
    char *kinds;    /* by value reference: i(nput), o(utput), p(arameter, an integer) or r(eal parameter) */
    double *values; /* by value reference; the phase is at 0, and TIMES more hold a call's times */
    struct { double start, stop, now; } times;
    char guid[64];
    char *held;     /* while interpreters are being tried: their errors, which matter only if none works */
} Slave;

static int report(Slave *slave, int status, const char *format, ...) {
    char text[3 * PATH_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (slave->held && status == FAILED) {
        size_t length = strlen(slave->held);
        snprintf(slave->held + length, PATH_SIZE - length, "%s ", text);
        return status;
    }
    const char *category = status == WARNING ? "logStatusWarning" : "logStatusError";
    if (!slave->logger) {
        fprintf(stderr, "%s: %s\n", slave->name, text);
        return status;
    }
#if FMI == 3
    slave->logger(slave->environment, status, category, text);
#else
    /* Masters read the message as a format, and # as the start of a variable's reference. */
    char escaped[2 * sizeof text], *to = escaped;
    for (const char *from = text; *from; from++) {
        if (*from == '%' || *from == '#') *to++ = *from;
        *to++ = *from;
    }
    *to = 0;
    slave->logger(slave->environment, slave->name, status, category, escaped);
#endif
    return status;
}

static int move(Slave *slave, void *data, size_t size, int is_write) {
    for (char *at = data; size;) {
        long count = child_move(&slave->child, at, size, is_write, slave->timeout_ms);
        if (count <= 0) {
            child_stop(&slave->child);
            report(slave, FAILED, count ? "The controller's Python process hung, and was stopped. COSIM_FMU_TIMEOUT sets the wait in seconds."
                                        : "The controller's Python process ended unexpectedly.");
            return 0;
        }
        at += count;
        size -= (size_t)count;
    }
    return 1;
}

/* On OK, the caller frees reply->data. */
static int call(Slave *slave, uint32_t request, const void *data, size_t size, Bytes *reply) {
    uint32_t header[2] = {request, (uint32_t)size};
    if (!child_is_running(&slave->child)) return report(slave, FAILED, "The controller's Python process is gone. Instantiate the FMU again.");
    char *message = malloc(sizeof header + size);
    if (!message) return report(slave, FAILED, "Out of memory.");
    memcpy(message, header, sizeof header);
    if (size) memcpy(message + sizeof header, data, size);
    int is_sent = move(slave, message, sizeof header + size, 1);
    free(message);
    while (is_sent && move(slave, header, sizeof header, 0)) {
        if (header[0] > ALIVE || header[1] > MOST_BYTES || !(reply->data = calloc(header[1] + 1, 1))) {
            child_stop(&slave->child);
            return report(slave, FAILED, "The process that was started does not speak as cosim does. Check COSIM_PYTHON.");
        }
        reply->size = header[1];
        int is_whole = move(slave, reply->data, reply->size, 0);
        if (is_whole && header[0] == DONE) return OK;
        if (is_whole && header[0] != ALIVE) report(slave, header[0] == NOTICE ? WARNING : FAILED, "%s", reply->data);
        free(reply->data);
        if (!is_whole || header[0] == REFUSED) break;
    }
    return FAILED;
}

/* A request that is answered with all values, and for a restored state with its times too. */
static int update(Slave *slave, uint32_t request, const void *data, size_t size) {
    Bytes reply;
    if (call(slave, request, data, size, &reply) != OK) return FAILED;
    int fits = reply.size == (slave->count + TIMES * (request == SET_STATE)) * sizeof(double);
    if (fits) memcpy(slave->values, reply.data, reply.size);
    if (fits && request == SET_STATE) memcpy(&slave->times, slave->values + slave->count, sizeof slave->times);
    free(reply.data);
    return fits ? OK : report(slave, FAILED, "The controller sent the wrong number of values.");
}

static int update_at(Slave *slave, uint32_t request, double time, double step) {
    slave->values[slave->count] = time;
    slave->values[slave->count + 1] = step;
    return update(slave, request, slave->values, (slave->count + 2) * sizeof(double));
}

static int allowed(Slave *slave, int phases, const char *function) {
    if (!slave) return 0;
    int phase = (int)slave->values[0];
    if (phase & phases) return 1;
    const char *when = phase == INSTANTIATED ? "before initialisation" : phase == INITIALISING ? "during initialisation"
                     : phase == RUNNING ? "after initialisation" : "after termination";
    report(slave, FAILED, "%s was called out of order: it is not allowed %s.", function, when);
    return 0;
}
#define REQUIRE(phases) if (!allowed(slave, phases, __func__)) return FAILED

static void release(Slave *slave) {
    if (!slave) return;
    child_stop(&slave->child);
    free(slave->kinds);
    free(slave->values);
    free(slave);
}

static int greet(Slave *slave, const char *python, const char *script, const char *guid) {
    Bytes reply;
    if (!child_start(&slave->child, python, script)) {
        child_stop(&slave->child);
        return report(slave, FAILED, "Python could not be started from %s.", python);
    }
    if (call(slave, HELLO, guid, strlen(guid), &reply) != OK) {
        child_stop(&slave->child);
        return report(slave, FAILED, "(That was with %s.)", python);
    }
    slave->kinds = reply.data;
    slave->count = reply.size;
    return OK;
}

/* With COSIM_PYTHON, that interpreter alone. Otherwise the one that exported the FMU, and then those on the PATH. */
static int start(Slave *slave, const char *resources, const char *guid) {
    char path[PATH_SIZE + 32], python[PATH_SIZE] = "", errors[PATH_SIZE] = "";
    const char *timeout = getenv("COSIM_FMU_TIMEOUT"), *candidates[] = {python, ON_PATH};
    double seconds = timeout ? atof(timeout) : 0;
    slave->timeout_ms = seconds > 0 && seconds < 1e6 ? (int)(seconds * 1000) : 30000;
    snprintf(path, sizeof path, "%s" SLASH "python.txt", resources);
    FILE *file = open_text(path);
    if (!file) return report(slave, FAILED, "%s cannot be read. The master must pass the unpacked FMU's location.", path);
    if (fgets(python, sizeof python, file)) python[strcspn(python, "\r\n")] = 0;
    fclose(file);

    size_t count = chosen_python(python) ? 1 : sizeof candidates / sizeof *candidates;
    int status = FAILED;
    snprintf(path, sizeof path, "%s" SLASH "start.py", resources);
    slave->held = errors;
    for (size_t i = 0; i < count && status != OK; i++) status = greet(slave, candidates[i], path, guid);
    slave->held = NULL;
    if (status != OK)
        return report(slave, FAILED, "%sThe FMU needs a Python with der-cosim installed. Install Python 3.11 or later, run "
                      "\"pip install der-cosim\", and put that interpreter on the PATH or in COSIM_PYTHON.", errors);
    slave->values = calloc(slave->count + TIMES, sizeof(double));
    return slave->values ? update(slave, RESET, NULL, 0) : FAILED;
}

/* EnergyPlus frees its instance and makes a new one for every warm-up day, and Python takes seconds to start.
 * So under FMI 1.0 the last one freed is kept for the next, until the library is unloaded. */
static Slave *spare;

static Slave *swap_spare(Slave *slave) { return __atomic_exchange_n(&spare, slave, __ATOMIC_SEQ_CST); }
__attribute__((destructor)) static void release_spare(void) { release(swap_spare(NULL)); }

static Slave *create(const char *name, const char *guid, const char *location, Logger logger, void *environment) {
    char resources[PATH_SIZE];
    Slave *slave = swap_spare(NULL);
    guid = guid ? guid : "";
    int is_kept = slave && !strcmp(slave->guid, guid) && child_is_running(&slave->child);
    if (!is_kept) {
        release(slave);
        if (!(slave = calloc(1, sizeof *slave))) return NULL;
    }
    slave->logger = logger;
    slave->environment = FMI == 1 ? slave : environment;
    slave->times.stop = INFINITY;
    snprintf(slave->name, sizeof slave->name, "%s", name ? name : "cosim");
    snprintf(slave->guid, sizeof slave->guid, "%s", guid);
    if (FMI == 3) snprintf(resources, sizeof resources, "%s", location ? location : ""); /* a path, and no URI */
    else to_path(location ? location : "", resources, IS_WINDOWS);
    to_utf8(resources);
    if (FMI == 1) strcat(resources, SLASH "resources");
    if ((is_kept ? update(slave, RESET, NULL, 0) : start(slave, resources, guid)) == OK) return slave;
    release(slave);
    return NULL;
}

static int known(Slave *slave, const unsigned *references, size_t count, const void *values, const char *kinds, const char *what) {
    if (count && (!references || !values)) return !report(slave, FAILED, "A null pointer was passed for %s.", what);
    for (size_t i = 0; i < count; i++)
        if (!references[i] || references[i] >= slave->count || !strchr(kinds, slave->kinds[references[i]]))
            return !report(slave, FAILED, "Value reference %u is not %s.", references[i], what);
    return 1;
}

static int get_real(Slave *slave, const unsigned *references, size_t count, double *values) {
    REQUIRE(ANY);
    if (!known(slave, references, count, values, "ior", "a Real variable")) return FAILED;
    for (size_t i = 0; i < count; i++) values[i] = slave->values[references[i]];
    return OK;
}

static int set_real(Slave *slave, const unsigned *references, size_t count, const double *values) {
    REQUIRE(INSTANTIATED | INITIALISING | RUNNING);
    /* Some masters write every start value back before initialising, outputs too. */
    int is_running = slave->values[0] == RUNNING;
    if (!known(slave, references, count, values, is_running ? "i" : "ior", "a Real input")) return FAILED;
    for (size_t i = 0; i < count; i++)
        if (!isfinite(values[i])) return report(slave, FAILED, "The input with value reference %u is NaN or infinite.", references[i]);
    for (size_t i = 0; i < count; i++) slave->values[references[i]] = values[i];
    return OK;
}

static int get_integer(Slave *slave, const unsigned *references, size_t count, int *values) {
    REQUIRE(ANY);
    if (!known(slave, references, count, values, "p", "an Integer variable")) return FAILED;
    for (size_t i = 0; i < count; i++) values[i] = (int)slave->values[references[i]];
    return OK;
}

static int set_integer(Slave *slave, const unsigned *references, size_t count, const int *values) {
    REQUIRE(count ? INSTANTIATED | INITIALISING : ANY);
    if (!known(slave, references, count, values, "p", "an Integer parameter")) return FAILED;
    for (size_t i = 0; i < count; i++) slave->values[references[i]] = values[i];
    return OK;
}

static int unsupported(Slave *slave, size_t count, const char *function) {
    return !slave ? FAILED : count ? report(slave, FAILED, "%s is not supported by this FMU.", function) : OK;
}

static int do_step(Slave *slave, double time, double step) {
    REQUIRE(RUNNING);
    if (time + step > slave->times.stop + SAME_TIME_S)
        return report(slave, FAILED, "The step ends at %.9g s, after the stop time of %.9g s. Give the experiment "
                      "a later stop time, or none.", time + step, slave->times.stop);
    if (update_at(slave, STEP, time, step) != OK) return FAILED;
    slave->times.now = time + step;
    return OK;
}

static inline int set_times(Slave *slave, double start, int has_stop, double stop) {
    if (has_stop && !(stop >= start))
        return report(slave, FAILED, "The stop time is %.9g s, before the start time of %.9g s. Give a later one, or none.", stop, start);
    slave->times.start = slave->times.now = start;
    slave->times.stop = has_stop ? stop : INFINITY;
    return OK;
}

static int terminate(Slave *slave) {
    REQUIRE(FMI == 1 ? ANY : RUNNING);
    slave->values[0] = TERMINATED;
    return OK;
}

#if FMI == 3
#include "fmi3.h"
#else

#if FMI == 2
#define API(name) fmi2##name
#else
#define API(name) cosim_fmi##name
#endif
#define NONE_OF(name) EXPORT int API(name)(Slave *slave, const unsigned *references, size_t count) { return unsupported(slave, count, __func__); }
#define NO(name) EXPORT int API(name)(Slave *slave) { return unsupported(slave, 1, __func__); }
#define NO_STATUS(name) EXPORT int API(name)(Slave *slave) { return slave ? DISCARD : FAILED; }

EXPORT const char *API(GetVersion)(void) { return FMI == 2 ? "2.0" : "1.0"; }
EXPORT const char *API(GetTypesPlatform)(void) { return FMI == 2 ? "default" : "standard32"; }
EXPORT int API(SetDebugLogging)(Slave *slave) { return slave ? OK : FAILED; }
EXPORT int API(GetReal)(Slave *s, const unsigned *r, size_t n, double *v) { return get_real(s, r, n, v); }
EXPORT int API(SetReal)(Slave *s, const unsigned *r, size_t n, const double *v) { return set_real(s, r, n, v); }
EXPORT int API(GetInteger)(Slave *s, const unsigned *r, size_t n, int *v) { return get_integer(s, r, n, v); }
EXPORT int API(SetInteger)(Slave *s, const unsigned *r, size_t n, const int *v) { return set_integer(s, r, n, v); }
EXPORT int API(DoStep)(Slave *slave, double time, double step) { return do_step(slave, time, step); }
NONE_OF(GetBoolean) NONE_OF(SetBoolean) NONE_OF(GetString) NONE_OF(SetString)
NONE_OF(SetRealInputDerivatives) NONE_OF(GetRealOutputDerivatives) NO(CancelStep)
NO_STATUS(GetStatus) NO_STATUS(GetRealStatus) NO_STATUS(GetIntegerStatus) NO_STATUS(GetBooleanStatus) NO_STATUS(GetStringStatus)

#if FMI == 2
#include "fmi2.h"
#else
#include "fmi1.h"
#endif
#endif
