/* Which level of its instruction set the CPU reaches, as this very process sees it.
 * kernels/jit/targets.py names the levels.
 */
#define EXPORT __attribute__((visibility("default")))
#define HAS(bits, wanted) (((bits) & (wanted)) == (wanted))

#if defined(__x86_64__)
#include <cpuid.h>

#define SAVES_AVX 0x06u /* the registers that Linux keeps across a switch of threads */
#define SAVES_AVX512 0xe6u

EXPORT int pumice_cpu_level(void) {
    unsigned basic = 0, structured = 0, extended = 0, saved = 0, unused;
    __get_cpuid(1, &unused, &unused, &basic, &unused);
    __get_cpuid_count(7, 0, &unused, &structured, &unused, &unused);
    __get_cpuid(0x80000001, &unused, &unused, &extended, &unused);
    if (basic & bit_OSXSAVE)
        __asm__("xgetbv" : "=a"(saved), "=d"(unused) : "c"(0));

    if (!HAS(basic, bit_SSE3 | bit_SSSE3 | bit_SSE4_1 | bit_SSE4_2 | bit_POPCNT | bit_CMPXCHG16B))
        return 0;
    if (!HAS(saved, SAVES_AVX) || !HAS(basic, bit_AVX | bit_FMA | bit_F16C | bit_MOVBE) ||
        !HAS(structured, bit_AVX2 | bit_BMI | bit_BMI2) || !HAS(extended, bit_LZCNT))
        return 1;
    unsigned avx512 = bit_AVX512F | bit_AVX512BW | bit_AVX512CD | bit_AVX512DQ | bit_AVX512VL;
    return HAS(saved, SAVES_AVX512) && HAS(structured, avx512) ? 3 : 2;
}
#elif defined(__aarch64__)
#include <sys/auxv.h>

EXPORT int pumice_cpu_level(void) {
    return HAS(getauxval(AT_HWCAP),
               HWCAP_CRC32 | HWCAP_ATOMICS | HWCAP_ASIMDRDM | HWCAP_FPHP | HWCAP_ASIMDHP);
}
#else
EXPORT int pumice_cpu_level(void) { return 0; }
#endif
