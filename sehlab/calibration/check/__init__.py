"""What a careful experimenter does first: see that the wiring does what the station file says."""
