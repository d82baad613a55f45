# The SCPI bench, with the real drivers talking to twins on loopback. bench.yaml explains the keys.
instruments:
  qubit:
    type: sehlab_sim.TwinQubit
    init:
      detuning: 310 kHz
      clock: restart              # or free_running, with the noises of docs/simulators.md
      latency: 100 ms             # on the twin's clock, for each acquisition
      fault: none                 # or swapped_iq, inverted_readout, wrong_amplitude, missing_trigger
      # inject: all               # instrument faults; see docs/hardware.md
  twins:
    type: sehlab_sim.bench.BenchTwins
    init: {arm_time: 0}           # the real scope needs 0.4 s
  source:
    type: sehlab_drivers.bench.Sgs100a
    address: ${twins.source_address}
    init: {visalib: "@py"}
  awg:
    type: sehlab_drivers.bench.Awg5208
    address: ${twins.awg_address}
    init: {visalib: "@py"}
  scope:
    type: sehlab_drivers.bench.Dpo7000
    address: ${twins.scope_address}
    init: {visalib: "@py", arm_time: 0, patience: 0.2 s}
  bench:
    type: sehlab_drivers.bench.BenchDevice
    init:
      source: source
      sequencer: awg
      digitizer: scope
      clock: ${qubit.clock}
      timer: qubit.time
      min_frequency: 4.5 GHz
      max_frequency: 5.5 GHz
      max_power: 10 dBm
      max_amplitude: 0.35 V
      drive_frequency: 5 GHz
      drive_power: 0 dBm
      intermediate_frequency: 0 Hz
      two_level: true             # as the twin is, until it is given an anharmonicity
      pulse_shape: gaussian
      pulse_length: 40 ns
      pulse_amplitude: 0.2335 V
      reset_time: 200 us
      round_latency: 100 ms
      readout_length: 1 us
      readout_amplitude: 0.2 V
      readout_if: 50 MHz
      readout_rotation: -2.401    # set both to null, and each run fits its own discriminator
      readout_threshold: -0.01035
