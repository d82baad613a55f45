"""Infers which law a qubit's decay follows, and how fast its frequency wanders."""
