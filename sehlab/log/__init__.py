"""The log: one QCoDeS dataset per run. docs/dataset.md describes the format."""
