# A simulated chip of unequal transmons with ZZ crosstalk, and a lab's overheads.
# Each qubit's value is drawn from [low, high]. Override any key with --set chip.KEY=VALUE.
instruments:
  chip:
    type: sehlab_sim.SimulatedChip
    init:
      qubits: 6                       # up to 1000, or a list of names such as [Q1, Q2, Q3]
      lattice: chain                  # or grid, or heavy-hex
      chip_seed: 0                    # another number draws another chip
      detuning: [-500 kHz, 500 kHz]
      t1: [60 us, 140 us]
      t2: [30 us, 90 us]
      readout_error_0: [1 %, 3 %]     # P(read 1 | state 0)
      readout_error_1: [3 %, 7 %]     # P(read 0 | state 1)
      flicker: [150 Hz, 450 Hz]       # the amplitude A of 1/f noise, whose spectrum is A²/f
      pulse_phase: [-0.1, 0.1]        # in rad; protocols are not told of it, as on hardware
      zz: [20 kHz, 100 kHz]           # the shift by a linked qubit in 1
      declare_links: true             # false hides the links from protocols
      delay_step: 4 ns
      shot_overhead: 250 us           # simulated time between shots
      latency: 0.2 s                  # real time spent per round
      # per_qubit:
      #   1: {readout_error_0: 50 %, readout_error_1: 50 %}   # dead
      #   3: {detuning: 3 MHz}
      #   4: {fluctuators: [{size: 10 kHz, rate: 0.5}]}
      #   5: {parity_splitting: 40 kHz}
      # seed: 1
      drive_frequencies:              # by qubit; what --update writes, in a copy of this file
