# Template for an AWG5208, an SGS100A and a DPO7000. docs/bench.md has the wiring.
# Copy it, fill in the addresses, and replace every value below with your qubit's own.
instruments:
  source:
    type: sehlab_drivers.bench.Sgs100a
    address: TCPIP0::FILL-IN::inst0::INSTR
  awg:
    type: sehlab_drivers.bench.Awg5208
    address: TCPIP0::FILL-IN::inst0::INSTR
    init:
      channels: [1, 2, 3]         # I, Q, readout tone; marker 1 of the last is the trigger
      rate: 1 GHz
      full_scale: 0.75 V          # peak to peak
  scope:
    type: sehlab_drivers.bench.Dpo7000
    address: TCPIP0::FILL-IN::inst0::INSTR
    init:
      input: 1
      rate: 500 MHz
      volts_per_division: 50 mV
      trigger_level: 0.5 V
  bench:
    type: sehlab_drivers.bench.BenchDevice
    init:
      source: source              # control role
      sequencer: awg              # timing role
      digitizer: scope            # readout role

      # Safety limits. A setting beyond them is refused before anything is sent.
      min_frequency: 4.5 GHz
      max_frequency: 5.5 GHz
      max_power: 10 dBm
      max_amplitude: 0.35 V

      drive_frequency: 5 GHz      # the detuning is the qubit's frequency minus this
      drive_power: 0 dBm
      intermediate_frequency: 100 MHz   # keeps the oscillator's leakage off the qubit
      pulse_shape: gaussian       # or square; or drag, which needs the anharmonicity
      pulse_length: 40 ns
      pulse_amplitude: 0.2374 V   # for a quarter turn; `sehlab check` tells you how far off it is
      # anharmonicity: -250 MHz   # unless it is stated, the phase error of -150 MHz is allowed for

      reset_time: 200 us          # several T1
      readout_length: 1 us
      readout_amplitude: 0.2 V
      readout_if: 50 MHz
      round_latency: 1 s          # loading and arming; the protocols plan with it
      # request_overhead: 50 ms   # loading one more request; time it on your instruments
      # pulse_phase: [0.0, 0.05]  # rad, and its bound; `sehlab check` measures both
      # keep_iq: true             # log every shot's I/Q in a linked run
