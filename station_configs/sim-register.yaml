# A simulated register of many qubits, as large as its model. Name that with --set register.model=truth.yaml.
instruments:
  register:
    type: sehlab_sim.SimulatedRegister
    init:
      ideal_reshaping: false      # true: average the layers instead of playing them, for over 12 qubits
      # model: truth.yaml
      # pulse_error: 0.01 %       # for each qubit that a layer pulses
      # readout_error_0: 1 %      # P(read 1 | state 0)
      # readout_error_1: 3 %      # P(read 0 | state 1)
      # min_pulse_spacing: 40 ns
      # delay_step: 4 ns
      # max_delay: 1 ms
      # shot_overhead: 200 us     # simulated time between shots
      # tolerance: 1e-3
      # seed: 1
