# A simulated qubit, for dry runs. Override any key with --set qubit.KEY=VALUE.
instruments:
  qubit:
    type: sehlab_sim.SimulatedQubit
    init:
      detuning: 310 kHz
      drive_frequency: 5 GHz      # what --update changes, in a copy of this file
      clock: restart              # free_running: the detuning also wanders between shots
      # diffusion: 2e4            # Brownian noise, Hz/sqrt(s)
      # drift_rate: 100 Hz/s
      # ou_diffusion: 1e5         # Ornstein-Uhlenbeck noise, Hz/sqrt(s)
      # ou_rate: 1e3 /s
      # static_disorder: 500 Hz
      # phase_jitter: 0.2 rad
      # t1: 400 us
      # t2: 300 us
      # readout_error_0: 1 %      # P(read 1 | state 0)
      # readout_error_1: 3 %      # P(read 0 | state 1)
      # min_delay: 20 ns
      # delay_step: 4 ns
      # max_delay: 1 ms
      # shot_overhead: 200 us     # simulated time between shots
      # latency: 10 ms            # real time spent per round
      # single_shots: true
      # seed: 1
