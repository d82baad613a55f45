"""The contestants of peers.py, and how they are tuned and scored."""
