"""LLVM's switched-resume coroutines, as far as barriers need them."""

from ... import libc
from ...interface.faults import record_fault, text
from ...interface.root import Report
from ...language import Address, Ptr, Value, boolean, i8, inline, round_up, u32, u64
from ...language.emitter import current
from ...language.values import call, emit
from .lanes import only_if

ATTRIBUTE = "presplitcoroutine"
_ALIGNMENT = 64


class Coroutine:
    """Makes the current function one. Its frame is allocated at first need, and then reused.

    If there is no memory for that, it records a fault and gives no handle.
    """

    def __init__(self, frame: Value, report: Report) -> None:
        function = current()
        declare = function.module.declare
        declare("@llvm.coro.id", "token", "i32, ptr, ptr, ptr")
        declare("@llvm.coro.begin", "ptr", "token, ptr")
        declare("@llvm.coro.suspend", "i8", "token, i1")
        declare("@llvm.coro.end", "void", "ptr, i1, token")
        token = function.assign(
            f"call token @llvm.coro.id(i32 {_ALIGNMENT}, ptr null, ptr null, ptr null)"
        )
        with only_if(u64(frame[0]) == 0):
            size = round_up(call("@llvm.coro.size.i64", u64), _ALIGNMENT)
            frame[0] = libc.aligned_alloc(_ALIGNMENT, size)
            with only_if(u64(frame[0]) == 0):
                message = text("{shader}: the host has no memory left for {} bytes of variables")
                record_fault(report, message, 0, 0, 0, size, 0)
                function.end("ret ptr null")
        self.handle = emit(Address, f"call ptr @llvm.coro.begin(token {token}, {frame[0]})")
        self.leave = function.label()

    def suspend(self, final: bool = False) -> None:
        function = current()
        resumed = function.label()
        state = emit(i8, f"call i8 @llvm.coro.suspend(token none, {boolean(final)})")
        function.end(f"switch {state}, label %{self.leave} [i8 0, label %{resumed}]")
        function.start(resumed)

    def finish(self) -> None:
        function = current()
        self.suspend(final=True)
        function.end("unreachable")
        function.start(self.leave)
        function.lines.append(f"call void @llvm.coro.end({self.handle}, i1 false, token none)")
        function.end(f"ret {self.handle}")


@inline
def take_turns(handles: Ptr[Address], count: u32) -> None:
    """Resumes each in turn, until all are done."""
    for index in range(count):
        if not handles[index]:
            return
    waiting = True
    while waiting:
        waiting = False
        for index in range(count):
            if not call("@llvm.coro.done", boolean, handles[index]):
                call("@llvm.coro.resume", None, handles[index])
                waiting = True
