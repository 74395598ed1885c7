/* Reads the calling thread's stack. shim/stack.py declares this. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <execinfo.h>
#include <stdint.h>
#include <string.h>

#define MAX_FRAMES 128
#define OWN_WORDS 16 /* of the caller's frame, above its return address */

/* If an exported function of that name is among our callers, copies the stack from its frame down
 * to ours. That holds every value which it keeps across the call. Gives the count of words. */
__attribute__((visibility("default"))) int pumice_words_saved_under(const char *name, void **words,
                                                                    int room) {
    void *returns[MAX_FRAMES], **stack = __builtin_frame_address(0);
    int frames = backtrace(returns, MAX_FRAMES);
    for (int frame = 0; frame < frames; frame++) {
        Dl_info caller;
        if (!dladdr(returns[frame], &caller) || !caller.dli_sname || strcmp(caller.dli_sname, name))
            continue;
        for (int count = 0; count + OWN_WORDS < room; count++)
            if (stack[count] == returns[frame]) {
                for (int index = 0; index < count + OWN_WORDS; index++)
                    words[index] = ((void *volatile *)stack)[count + OWN_WORDS - 1 - index];
                return count + OWN_WORDS;
            }
    }
    return 0;
}
