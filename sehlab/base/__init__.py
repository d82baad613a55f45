"""Errors, units, text and tables."""

from sehlab.base.errors import (
    FormatError,
    InputError,
    InstrumentError,
    NoTriggerError,
    SehlabError,
    StorageError,
    TransientError,
    cause_of,
    choices_hint,
    input_errors,
    instrument_errors,
)
from sehlab.base.importing import import_object, load_plugin, needs_extra, plugin_names, qualified_name
from sehlab.base.units import (
    checked,
    checked_count,
    evenly_spaced,
    is_unit,
    parse_in_own_unit,
    parse_quantity,
    quoted,
    render,
    size_of,
    unit_size,
    with_decimal_point,
)
from sehlab.base.words import counted, duration_text, level, printable, resolving, when
