"""The posterior of a detuning on a grid, and the tests of the model that it rests on."""
