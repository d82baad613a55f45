"""Lets an object that changes keep derived values between its changes."""

from functools import cache, cached_property


class Caching:
    """The base of a class whose cached properties depend on state that changes."""

    def forget_cached(self) -> None:
        """Call it after each change, so that every `cached_property` is computed anew."""
        for name in _cached_names(type(self)):  # type: ignore[arg-type]
            self.__dict__.pop(name, None)


@cache
def _cached_names(kind: type) -> list[str]:
    return [name for name, member in vars(kind).items() if isinstance(member, cached_property)]
