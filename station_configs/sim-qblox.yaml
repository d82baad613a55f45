# The Qblox driver on a twin of the Cluster. It needs: pip install ".[qblox]"
instruments:
  qubit:
    type: sehlab_sim.TwinQubit
    init:
      detuning: 310 kHz
      clock: restart              # or free_running, with the noises of docs/simulators.md
      latency: 100 ms             # on the twin's clock, for each acquisition
      nominal_frequency: 5 GHz
      rabi_per_volt: 5e7
      # fault: swapped_iq         # or inverted_readout, wrong_amplitude, missing_trigger
      # inject: all               # instrument faults; see docs/hardware.md
      # anharmonicity: -200 MHz
      # t2: 300 us
  cluster:
    type: sehlab_sim.qblox.ClusterTwin
    init:
      qubit: qubit
  qblox:
    type: sehlab_drivers.qblox.QbloxDevice
    init:
      cluster: cluster
      clock: ${qubit.clock}
      timer: qubit.time
      drive_slot: 2
      readout_slot: 4
      drive_full_scale: 2.33345 V   # q1simulator's 3.3 V, over the √2 that modulation takes
      readout_full_scale: 2.33345 V
      drive_attenuation: 12 dB
      readout_attenuation: 20 dB
      drive_frequency: 5 GHz
      min_frequency: 4.5 GHz
      max_frequency: 5.5 GHz
      two_level: true               # as the twin is, until it is given an anharmonicity
      pulse_shape: gaussian
      pulse_length: 40 ns
      pulse_amplitude: 233.51 mV
      max_amplitude: 500 mV
      reset_time: 50 us
      round_latency: 100 ms
      readout_frequency: 7 GHz
      readout_length: 1 us
      readout_amplitude: 100 mV
      timeout: 500 ms
      # These two part the twin's clouds at the readout settings above.
      # Delete both, and each run calibrates the readout itself.
      readout_rotation: -2.401 rad
      readout_threshold: -5.18 mV
