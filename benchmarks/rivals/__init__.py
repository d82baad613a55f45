"""The contestants of peers.py and wall_time.py, and how they are tuned and scored."""
