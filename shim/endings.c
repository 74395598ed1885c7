/* Speaks up as a process crashes or exits, when Python cannot be relied on to run.
 * shim/endings.py declares these functions.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#define EXPORT __attribute__((visibility("default")))
#define COUNT(array) (sizeof(array) / sizeof *(array))
#define PATIENCE 5 /* seconds; the fault may have damaged Python's memory */
#define HEAD_START 200000 /* microseconds */

static void say(const char *line) { (void)!write(STDERR_FILENO, line, strlen(line)); }

/* --- Faults. Our handlers are in place only while a command runs. Each hands over to the one that
 * it displaced by putting that back, so the kernel delivers the fault exactly as it would have. */

static const int fault_signals[] = {SIGSEGV, SIGBUS};

static struct Fault {
    uint64_t number, address, instruction, stack, thread;
} fault;

static int (*explain)(const struct Fault *); /* gives 0 if the fault is not the driver's */

static void *ask_python(void *unused) { return explain(&fault) ? &fault : unused; }

static void tell_once(int number, const siginfo_t *info, const ucontext_t *context) {
#if defined(__x86_64__)
    const greg_t *registers = context->uc_mcontext.gregs;
    uint64_t instruction = registers[REG_RIP], stack = registers[REG_RSP];
#elif defined(__aarch64__)
    uint64_t instruction = context->uc_mcontext.pc, stack = context->uc_mcontext.sp;
#else
    uint64_t instruction = 0, stack = (uintptr_t)context;
#endif
    char name[16] = "";
    Dl_info library;
    prctl(PR_GET_NAME, name);
    if (strncmp(name, "pumice ", 7) && dladdr((void *)instruction, &library))
        return; /* neither a thread of ours, nor generated code */

    static int told;
    if (!told) {
        fault = (struct Fault){number, (uintptr_t)info->si_addr, instruction, stack, pthread_self()};
        struct timespec deadline = {time(NULL) + PATIENCE, 0};
        pthread_t helper; /* has a whole stack, which a handler may lack */
        void *answer = &fault;
        if (pthread_create(&helper, NULL, ask_python, NULL) ||
            pthread_timedjoin_np(helper, &answer, &deadline))
            say("pumice: error: crash in a command; `pumice run --check` may find the cause\n");
        told = answer != NULL;
    }
}

/* A host that installs a handler during a command may later pass faults on to ours. So that these
 * do not come back to it, later commands use the next level, which remembers another handler. */
#define LEVELS 4
static struct sigaction displaced[LEVELS][NSIG];
static int levels[NSIG], handed_over[LEVELS][NSIG];

static void handle_fault(int level, int number, siginfo_t *info, void *context);

#define HANDLER(level)                                                                             \
    static void handler_##level(int number, siginfo_t *info, void *context) {                      \
        handle_fault(level, number, info, context);                                                \
    }
HANDLER(0) HANDLER(1) HANDLER(2) HANDLER(3)
static void (*const handlers[LEVELS])(int, siginfo_t *, void *) = {handler_0, handler_1, handler_2,
                                                                   handler_3};

/* Other workers fault at the same place. They must not end the process before it is told or the
 * host's handler has spoken, nor put that handler back once it has removed itself. */
static void handle_fault(int level, int number, siginfo_t *info, void *context) {
    static int busy;
    int was_sent = info->si_code <= 0, has_waited = 0;
    for (; __atomic_exchange_n(&busy, 1, __ATOMIC_ACQUIRE); has_waited = 1)
        usleep(1000);
    if (!was_sent)
        tell_once(number, info, context);
    struct sigaction found;
    sigaction(number, NULL, &found);
    if (found.sa_sigaction == handlers[level] || !handed_over[level][number])
        sigaction(number, &displaced[level][number], NULL);
    handed_over[level][number] = 1;
    __atomic_store_n(&busy, 0, __ATOMIC_RELEASE);
    if (has_waited)
        usleep(HEAD_START);
    if (was_sent)
        raise(number);
}

static void arm(int number, int level) {
    struct sigaction ours = {.sa_sigaction = handlers[level], .sa_flags = SA_SIGINFO | SA_ONSTACK};
    sigfillset(&ours.sa_mask);
    handed_over[level][number] = 0;
    sigaction(number, &ours, &displaced[level][number]);
}

static void disarm(int number, int level) {
    struct sigaction found, *before = &displaced[level][number];
    sigaction(number, before, &found);
    if (found.sa_sigaction != handlers[level] && found.sa_sigaction != before->sa_sigaction) {
        sigaction(number, &found, NULL);
        levels[number]++;
    }
}

EXPORT void pumice_explain_faults(int (*callback)(const struct Fault *)) { explain = callback; }

/* Takes 1 when commands start and -1 when they end. The interpreter lock is held. */
EXPORT void pumice_count_commands(int change) {
    static int running;
    running += change;
    if (change && running == (change > 0))
        for (size_t index = 0; index < COUNT(fault_signals); index++) {
            int number = fault_signals[index];
            if (levels[number] < LEVELS)
                (running ? arm : disarm)(number, levels[number]);
        }
}

/* --- Last words: a line for when the process exits, or aborts with no handler of its own. */

static char last_words[4096];
static pid_t speaker;

static void say_last_words(void) {
    if (speaker == getpid())
        say(last_words);
    speaker = 0;
}

static void handle_abort(int number) {
    say_last_words();
    signal(number, SIG_DFL);
    raise(number);
}

/* An empty line takes them back. */
EXPORT void pumice_set_last_words(const char *line) {
    static int registered;
    registered = registered || !atexit(say_last_words);
    snprintf(last_words, sizeof last_words, "%s", line);
    speaker = getpid();
    struct sigaction found;
    sigaction(SIGABRT, NULL, &found);
    if (found.sa_handler == (*line ? SIG_DFL : handle_abort))
        signal(SIGABRT, *line ? handle_abort : SIG_DFL);
}

/* --- A process that writes the report once this one ends. */

static struct {
    pid_t client;
    int socket;
} collector;

static void await_collector(void) {
    char byte = 0;
    if (collector.client == getpid() && send(collector.socket, &byte, 1, MSG_NOSIGNAL) == 1)
        (void)!recv(collector.socket, &byte, 1, 0);
    collector.client = 0;
}

/* At exit, sends a byte through the socket, and waits until the other end is closed. */
EXPORT void pumice_await_at_exit(int socket) {
    collector.client = getpid(), collector.socket = socket;
    atexit(await_collector);
}
