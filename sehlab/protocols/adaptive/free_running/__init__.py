"""The adaptive run on a free-running device, which aims at the least wall time. `run` joins the others."""
