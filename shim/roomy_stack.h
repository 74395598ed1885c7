/* Python and LLVM need more stack than a small thread or a fiber has, so those borrow one.
 *
 * The switch is an `alloca` of the distance between the two stacks. So the function that asks for
 * it keeps its own frame, debuggers can unwind through it, and returning switches back. It must be
 * compiled without -fstack-clash-protection, which would touch each page in between.
 */
#include <alloca.h>
#include <pthread.h>
#include <stdint.h>
#include <sys/mman.h>

#define NEEDED_STACK (900ul << 10) /* so that a thread of 1 MiB keeps its own */
#define BORROWED_STACK (8ul << 20)
#define STACK_MARGIN (128ul << 10) /* a guard at its bottom; at its top, room for stack.c to read */

static __thread struct {
    uintptr_t lowest, span; /* where a frame has enough room under it */
    char *borrowed;         /* once there is one it is always used, so Python knows only one stack */
    int is_new;
} stack;

static pthread_key_t borrowers;

static void return_stack(void *borrowed) {
    munmap(borrowed, BORROWED_STACK);
    stack.borrowed = NULL, stack.span = 0;
}

static void make_key(void) { pthread_key_create(&borrowers, return_stack); }

static int own_stack_will_do(uintptr_t frame) {
    pthread_attr_t attributes;
    void *bottom;
    size_t size;
    if (stack.span || pthread_getattr_np(pthread_self(), &attributes))
        return !stack.span;
    pthread_attr_getstack(&attributes, &bottom, &size);
    pthread_attr_destroy(&attributes);
    stack.lowest = (uintptr_t)bottom + NEEDED_STACK;
    stack.span = size > NEEDED_STACK ? size - NEEDED_STACK : 0;
    return frame - stack.lowest < stack.span;
}

static int borrow_stack(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    char *borrowed = mmap(NULL, BORROWED_STACK, PROT_READ | PROT_WRITE,
                          MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
    if (borrowed == MAP_FAILED)
        return 0;
    mprotect(borrowed, STACK_MARGIN, PROT_NONE);
    pthread_once(&once, make_key);
    pthread_setspecific(borrowers, borrowed);
    stack.borrowed = borrowed, stack.is_new = 1;
    stack.lowest = (uintptr_t)borrowed, stack.span = BORROWED_STACK;
    return 1;
}

static __attribute__((noinline)) size_t distance_to_room(uintptr_t frame) {
    if (frame - stack.lowest < stack.span)
        return 0;
    if (!stack.borrowed && (own_stack_will_do(frame) || !borrow_stack()))
        return 0;
    return frame - (uintptr_t)(stack.borrowed + BORROWED_STACK - STACK_MARGIN);
}

#define MOVE_TO_ROOMY_STACK()                                                                      \
    __asm__ volatile("" : : "r"(alloca(distance_to_room((uintptr_t)__builtin_frame_address(0)))))
