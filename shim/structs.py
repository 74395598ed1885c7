"""The names of Vulkan's structs, for annotations. The build writes their members to structs.pyi.

A struct is a cffi pointer, and valid only during the call that was given it. `Pointer[int]` points
at numbers or handles, `Bytes` is a `void *` or a string, and `Chained` is any struct with a pNext.
"""


class _Name(str):
    """All that an annotation does with a type leaves the name as it is."""

    def __or__(self, _: object) -> "_Name":
        return self

    __ror__ = __getitem__ = __or__


def __getattr__(name: str) -> _Name:
    if name.startswith("_"):
        raise AttributeError(name)
    return _Name(name)
