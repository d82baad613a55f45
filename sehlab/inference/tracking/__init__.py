"""The Bayesian filter that follows a wandering detuning."""
