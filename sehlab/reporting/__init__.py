"""Pictures and pages of logged runs."""
