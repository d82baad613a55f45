"""Pictures of logged runs."""
