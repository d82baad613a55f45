# A simulated transmon with the noise, losses and overheads of a lab's.
# Override any key with --set qubit.KEY=VALUE.
instruments:
  qubit:
    type: sehlab_sim.SimulatedQubit
    init:
      detuning: 310 kHz
      drive_frequency: 5 GHz      # what --update changes, in a copy of this file
      clock: free_running
      flicker: 300 Hz             # the amplitude A of 1/f noise, whose spectrum is A²/f
      t1: 80 us
      t2: 60 us
      readout_error_0: 2 %        # P(read 1 | state 0)
      readout_error_1: 5 %        # P(read 0 | state 1)
      delay_step: 4 ns
      shot_overhead: 250 us       # simulated time between shots
      latency: 0.2 s              # real time spent per round
      # static_disorder: 5 kHz    # makes T2* shorter than the echo's T2
      # fluctuators: [{size: 10 kHz, rate: 0.5}]
      # parity_splitting: 40 kHz  # drawn anew for each shot, unless parity_rate is given
      # pulse_phase: 0.2 rad      # protocols are not told of it, as on hardware
      # seed: 1
