"""The decorators that make a Python function a kernel."""

from collections.abc import Callable, Hashable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

from .emitter import Module, current
from .structs import Struct
from .types import Address, KernelError, Ptr, Type
from .values import Operand, Value, call, coerce, received, unify

_LONGEST_COPY = 160  # lines
_Function = TypeVar("_Function", bound=Callable[..., object])


def run_time_type(annotation: object) -> Type | None:
    """The type that an annotation names, or None for a compile-time parameter."""
    if isinstance(annotation, type) and issubclass(annotation, Struct):
        return cast(Type, Ptr[annotation])
    return annotation if isinstance(annotation, Type) else None


class Kernel:
    """A native function, compiled into each module that calls it.

    Parameters annotated with ordinary Python types are fixed at compile time: each distinct
    set of them gives a function of its own.
    """

    attributes = ""

    def __init__(
        self, function: Callable[..., object], annotations: Mapping[str, object] | None = None
    ) -> None:
        self.function = function
        self.__doc__ = function.__doc__
        annotations = dict(annotations or function.__annotations__)
        self.result = run_time_type(annotations.pop("return"))
        self.parameters = {name: run_time_type(each) for name, each in annotations.items()}
        self.types = [type_ for type_ in self.parameters.values() if type_]

    def __call__(self, *arguments: Any) -> Any:
        pairs = list(zip(arguments, self.parameters.values(), strict=True))
        symbol = self.symbol(tuple(argument for argument, type_ in pairs if not type_))
        values = [coerce(argument, type_) for argument, type_ in pairs if type_]
        caller = current()
        size = caller.module.sizes.get(symbol, 0)
        result = call(symbol, self.result, *values, declare=False)
        if 0 < size <= min(caller.allowance, _LONGEST_COPY):
            caller.allowance -= size
            caller.lines[-1] += " alwaysinline"
        return result

    def pointer(self, *fixed: Hashable) -> Value:
        """In a kernel: the address of this function, for `call_pointer`."""
        return Value(Address, self.symbol(fixed))

    def symbol(self, fixed: tuple[Hashable, ...]) -> str:
        module = current().module
        if (self, fixed) not in module.symbols:
            name = f"{self.function.__name__}.{len(module.symbols)}"
            self.define(module, name, fixed, "internal")
        return module.symbols[self, fixed]

    def define(self, module: Module, name: str, fixed: tuple[Hashable, ...], linkage: str) -> None:
        from .frontend import lower

        module.symbols[self, fixed] = f'@"{name}"'
        with module.define(name, self.result, self.types, linkage, self.attributes) as function:
            given = iter(fixed)
            passed = iter(received())
            arguments = {
                parameter: next(passed if type_ else given)
                for parameter, type_ in self.parameters.items()
            }
            returned = lower(self.function, arguments, self.result)
            function.end(f"ret {returned}" if self.result else "ret void")
        if not self.attributes:
            module.sizes[f'@"{name}"'] = len(function.lines)

    def declare(self, name: str) -> str:
        listed = ", ".join(type_.ir for type_ in self.types)
        current().module.declare(f'@"{name}"', self.result.ir if self.result else "void", listed)
        return f'@"{name}"'


class Cold(Kernel):
    """A kernel that is rarely called, and so is kept out of its callers."""

    attributes = "noinline cold"


class Outlined(Kernel):
    """A kernel that is always called, never copied into its callers."""

    attributes = "noinline"


class External(Kernel):
    """A function of the C library, by its name and signature."""

    def symbol(self, fixed: tuple[Hashable, ...]) -> str:
        return self.declare(self.function.__name__)


kernel, cold, outlined, external = Kernel, Cold, Outlined, External


def inline(function: _Function) -> _Function:
    """A kernel that is expanded where it is called, so it can take and return any object."""
    code = function.__code__
    names = code.co_varnames[: code.co_argcount]
    defaults = dict(zip(reversed(names), reversed(function.__defaults__ or ()), strict=False))

    @wraps(function)
    def expand(*positional: Any, **named: Any) -> Any:
        from .frontend import lower

        annotations = function.__annotations__
        arguments = defaults | dict(zip(names, positional, strict=False)) | named
        if len(positional) > len(names) or arguments.keys() != set(names):
            raise KernelError(f"{function.__name__} takes the arguments {', '.join(names)}")
        for name, argument in arguments.items():
            if type_ := run_time_type(annotations[name]):
                arguments[name] = coerce(argument, type_)
        return lower(function, arguments, run_time_type(annotations["return"]))

    return cast(_Function, expand)


def generic(function: Callable[..., Value]) -> Callable[..., Value]:
    """A kernel whose operands and result share one type. Each type gets a function of its own."""
    kernels: dict[Type, Kernel] = {}

    @wraps(function)
    def call_for_type(*operands: Operand) -> Value:
        values = unify(*operands)
        type_ = values[0].ty
        if type_ not in kernels:
            kernels[type_] = Kernel(function, dict.fromkeys(function.__annotations__, type_))
        return kernels[type_](*values)

    return call_for_type
