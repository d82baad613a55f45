"""Which law a decay follows, and how fast a frequency wanders."""
