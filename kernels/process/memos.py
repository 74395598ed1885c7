"""Values that are computed once, in place of those of `functools`.

Where two threads compute one at the same time, both get the same. That matters for a type, which is
compared by identity, and for memory whose address is handed out. No lock is held meanwhile.
"""

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cache as cache
    from functools import cached_property as cached_property
else:
    from _functools import _lru_cache_wrapper  # `functools` itself is slow to import

    def cache(compute: Callable[..., object]) -> Callable[..., object]:
        agreed: dict[Hashable, object] = {}

        def first_result(*arguments: Hashable, **named: Hashable) -> object:
            return agreed.setdefault((arguments, *named.items()), compute(*arguments, **named))

        recalled = _lru_cache_wrapper(first_result, None, False, tuple)
        for name in ("__module__", "__name__", "__qualname__", "__doc__"):
            setattr(recalled, name, getattr(compute, name))
        forget = recalled.cache_clear
        recalled.cache_clear = lambda: (agreed.clear(), forget())
        return recalled

    class cached_property:
        def __init__(self, compute: Callable[..., object]) -> None:
            self.compute, self.name, self.__doc__ = compute, compute.__name__, compute.__doc__

        def __get__(self, owner: object, _: type | None = None) -> object:
            if owner is None:
                return self
            return vars(owner).setdefault(self.name, self.compute(owner))
