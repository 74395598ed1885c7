"""Fibers: several stacks on one thread, which hand it to one another."""

from ..language import Address, Ptr, has_feature, u64
from ..language.emitter import current
from ..language.values import call

# The registers that a call keeps, on x86-64.
_KEPT = ("rbx", "rbp", "r12", "r13", "r14", "r15")
_SWITCH = (
    *(f"pushq %{register}" for register in _KEPT),
    "movq %rsp, (%rsi)",
    "movq %rdx, %rsp",
    *(f"popq %{register}" for register in reversed(_KEPT)),
    "retq",
)


def has_fibers() -> bool:
    """Whether the CPU that is being compiled for can switch between them."""
    return has_feature("sse2")


def new_fiber(top: Address, routine: Address) -> Address:
    """Makes one on the stack that ends at `top`. The routine must never return."""
    words = Ptr[u64](Address(u64(top) & -16))
    (words - 1)[0] = 0  # where a backtrace ends
    (words - 2)[0] = u64(routine)
    return Address(words - (2 + len(_KEPT)))


def switch_fibers(argument: Address, own: Ptr[Address], other: Address) -> None:
    """Leaves this fiber in `own` and goes on with the `other`. A new one gets the argument."""
    module, name = current().module, "switch_fibers"
    if name not in module.symbols:
        module.symbols[name] = f'@"{name}"'
        with module.define(name, None, [Address] * 3, "internal", "naked noinline") as function:
            function.lines.append(
                f'call void asm sideeffect "{"; ".join(_SWITCH)}", "~{{memory}}"()'
            )
            function.end("unreachable")
    call(module.symbols[name], None, argument, own, other, declare=False)
