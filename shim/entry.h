/* What each command does on its way from the application into Python. */
#include "float_mode.h"
#include "roomy_stack.h"

/* From 3.14 on, Python judges its depth by the stack pointer, and must be told of another stack. */
int PyUnstable_ThreadState_SetStackProtection(PyThreadState *, void *, size_t) __attribute__((weak));

static void attach_thread(void); /* in Python; it does nothing, but gives the thread its state */

/* Programs look up hundreds of commands and call few, so each gets its Python side when called. */
static void define_command(const char *name);

static __attribute__((noinline)) void enter(FloatMode *host, const char *name, int *defined) {
    enter_default_mode(host);
    if (stack.is_new && PyUnstable_ThreadState_SetStackProtection) {
        attach_thread();
        PyUnstable_ThreadState_SetStackProtection(PyGILState_GetThisThreadState(),
                                                  stack.borrowed + STACK_MARGIN,
                                                  BORROWED_STACK - STACK_MARGIN);
    }
    stack.is_new = 0;
    if (!__atomic_load_n(defined, __ATOMIC_ACQUIRE)) {
        define_command(name);
        __atomic_store_n(defined, 1, __ATOMIC_RELEASE);
    }
}

/* A kernel that is asked first, and the first argument that it takes. */
typedef struct {
    _Atomic uintptr_t kernel, context;
} Shortcut;
