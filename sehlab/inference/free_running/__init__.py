"""Inference on a qubit that moves while it is measured. `estimator` joins the other modules."""
