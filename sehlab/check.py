"""What a careful experimenter does first."""
