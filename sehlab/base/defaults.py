"""Defaults that several layers share."""

DEFAULT_DB = "sehlab.db"
DEFAULT_EXPERIMENT = "sehlab"
