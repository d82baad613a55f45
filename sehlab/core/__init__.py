"""What devices, protocols and results have in common."""
