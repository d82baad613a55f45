"""Opens station files, which are QCoDeS Station YAML, and checks them before anything is connected."""
