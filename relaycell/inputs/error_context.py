"""A reader's fault begins with the file, and the row or line if there is one."""

from collections.abc import Iterator
from contextlib import contextmanager

from cellcore.config.errors import InputError


class PlacedError(InputError):
    """A fault at a place such as "row 3"."""

    def __init__(self, place: str, cause: object) -> None:
        super().__init__(f"{place}: {cause}")


@contextmanager
def error_context(label: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{label}{',' if isinstance(error, PlacedError) else ':'} {error}"
        ) from None
