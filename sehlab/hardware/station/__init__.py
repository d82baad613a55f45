"""Station files: QCoDeS Station YAML, checked before anything is connected."""
