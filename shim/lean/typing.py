"""What the driver uses of `typing`, for a Python in which nothing checks a type."""

from _collections import _tuplegetter  # type: ignore[import-not-found]

TYPE_CHECKING = False


class _Hint(type):
    """All that an annotation does with one of these leaves it as it is."""

    def __getitem__(cls, _: object) -> "_Hint":
        return cls

    def __or__(cls, _: object) -> "_Hint":
        return cls

    __ror__ = __or__


class Any(metaclass=_Hint):
    pass


ClassVar = Self = Union = Any


def TypeVar(*_: object, **__: object) -> type:
    return Any


def TypeVarTuple(_: str) -> tuple[type]:
    return (Any,)


class Generic:
    __slots__ = ()

    def __class_getitem__(cls, _: object) -> type:
        return cls


class Protocol(Generic):
    __slots__ = ()


def cast(_: object, value: object) -> object:
    return value


class _Fields(tuple[object, ...]):
    """What all named tuples share. Each writes its constructor when that is first called."""

    __slots__ = ()
    _fields: tuple[str, ...]
    _field_defaults: dict[str, object]

    def __new__(cls, /, *given: object, **named: object) -> "_Fields":
        listed = "".join(f"{name}, " for name in cls._fields)
        constructor = eval(
            f"lambda _cls, {listed}: _new(_cls, ({listed}))", {"_new": tuple.__new__}
        )
        constructor.__defaults__ = tuple(cls._field_defaults.values())
        cls.__new__ = staticmethod(constructor)  # type: ignore[method-assign]
        return cls(*given, **named)

    _make = classmethod(tuple.__new__)  # type: ignore[var-annotated]

    def _replace(self, /, **changes: object) -> "_Fields":
        changed = tuple.__new__(type(self), map(changes.pop, self._fields, self))
        if changes:
            raise TypeError(f"{type(self).__name__} has no {', '.join(changes)}")
        return changed

    def _asdict(self) -> dict[str, object]:
        return dict(zip(self._fields, self, strict=True))

    def __getnewargs__(self) -> tuple[object, ...]:
        return tuple(self)

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in self._asdict().items())
        return f"{type(self).__name__}({listed})"


class _NamedTuples(type):
    def __new__(cls, name: str, bases: tuple[type, ...], body: dict[str, object]) -> type:
        if not bases:
            return super().__new__(cls, name, bases, body)
        kind = type(name, (_Fields, *bases[1:]), body | {"__slots__": ()})
        fields = tuple(kind.__annotations__)
        defaults = {field: body[field] for field in fields if field in body}
        added = {field: _tuplegetter(index, None) for index, field in enumerate(fields)}
        added |= {"_fields": fields, "__match_args__": fields, "_field_defaults": defaults}
        for attribute, value in added.items():
            setattr(kind, attribute, value)
        return kind


class NamedTuple(metaclass=_NamedTuples):
    pass
