/* The driver computes in the default floating-point mode, whatever its host has set. */
#include <fenv.h>

typedef struct {
    int changed;
    fenv_t saved;
} FloatMode;

static inline int float_mode_is_default(void) {
#if defined(__x86_64__)
    unsigned short x87;
    __asm__ volatile("fnstcw %0" : "=m"(x87));
    return (__builtin_ia32_stmxcsr() & ~0x3fu) == 0x1f80 && x87 == 0x37f;
#elif defined(__aarch64__)
    unsigned long control;
    __asm__ volatile("mrs %0, fpcr" : "=r"(control));
    return control == 0;
#else
    return 0;
#endif
}

static inline void enter_default_mode(FloatMode *mode) {
    mode->changed = !float_mode_is_default();
    if (mode->changed) {
        fegetenv(&mode->saved);
        fesetenv(FE_DFL_ENV);
    }
}

static inline void restore_mode(const FloatMode *mode) {
    if (mode->changed)
        fesetenv(&mode->saved);
}
