"""Writes a picture to a file."""

from pathlib import Path

from matplotlib.figure import Figure

from sehlab.base import InputError, StorageError, cause_of, choices_hint

_SUFFIXES = (".png", ".svg", ".pdf")


def check_picture(out: Path) -> None:
    """Refuse a name that cannot work, before the work that the picture is to show."""
    if out.suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot draw {out.name!r}: unknown suffix. {choices_hint(out.suffix, _SUFFIXES)}")
    if not out.parent.is_dir():
        raise StorageError(f"cannot write {out}. The folder {out.parent} does not exist.")


def save_picture(figure: Figure, out: Path) -> None:
    try:
        figure.savefig(out, dpi=120)
    except OSError as error:
        raise StorageError(f"cannot write {out}. {cause_of(error)}") from error
