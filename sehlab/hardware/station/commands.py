"""Keeps a text value in a station file from reaching an instrument as a command of its own."""

from qcodes.instrument import Instrument
from qcodes.parameters import DelegateParameter, ParameterBase
from qcodes.validators import Enum

from sehlab.base import InputError


def check_stays_text(parameter: ParameterBase, value: object) -> None:
    """Refuse a value that would end the command into which a driver writes it, or swallow the next one."""
    while isinstance(parameter, DelegateParameter) and parameter.source is not None:
        parameter = parameter.source
    instrument = parameter.root_instrument
    sends_text = isinstance(instrument, Instrument) and type(instrument).write_raw is not Instrument.write_raw
    is_sent = getattr(parameter.set_raw, "__name__", "") != "_set_manual_parameter"  # a note is only kept
    if not (sends_text and is_sent) or any(isinstance(rule, Enum) for rule in parameter.validators):
        return
    for text in _texts(value):
        unfit = [mark for mark in text if mark == ";" or not mark.isprintable()]
        if text.count('"') % 2:
            unfit.append('"')
        if unfit:
            raise InputError(
                f"{value!r} cannot be sent: the instrument would take its {unfit[0]!r} as part of the command"
            )


def _texts(value: object) -> list[str]:
    """Every text within a value."""
    if isinstance(value, dict):
        return _texts([*value, *value.values()])
    if isinstance(value, list | tuple | set):
        return [text for each in value for text in _texts(each)]
    if isinstance(value, bytes):
        return [value.decode("latin-1")]
    return [value] if isinstance(value, str) else []
