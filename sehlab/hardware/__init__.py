"""What drivers are built from: QCoDeS instruments, station files, pulses and readout."""
