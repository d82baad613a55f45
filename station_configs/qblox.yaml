# A Qblox Cluster with a QCM-RF and a QRM-RF. It needs: pip install ".[qblox]"
# Copy this file, put in your own values, and run `sehlab check` first. docs/qblox.md has the wiring.
# Every number below is an example. None is known to be safe for your sample.
instruments:
  cluster:
    type: sehlab_drivers.qblox.QbloxCluster
    address: FILL-IN                # the cluster's IP address
    # Loading resets nothing. Your mixer calibration and reference clock can be stated here:
    # parameters:
    #   reference_source: {initial_value: external}
    #   module2.out0_offset_path0: {initial_value: 0.0}
    #   module2.out0_offset_path1: {initial_value: 0.0}
    #   module2.sequencer0.mixer_corr_gain_ratio: {initial_value: 1.0}
    #   module2.sequencer0.mixer_corr_phase_offset_degree: {initial_value: 0.0}
  qblox:
    type: sehlab_drivers.qblox.QbloxDevice
    init:
      cluster: cluster
      drive_slot: 2                 # a QCM-RF
      drive_output: 0               # 0 is O1 on the front panel, and 1 is O2
      readout_slot: 4               # a QRM-RF
      sequencer: 0

      # Safety limits, checked before anything is sent.
      min_frequency: 4.5 GHz
      max_frequency: 5.5 GHz
      max_amplitude: 200 mV

      # Peak volts at the connector for a waveform of 1 with no attenuation. They depend on the module
      # and the frequency, and max_amplitude is only as true as they are: measure them.
      drive_full_scale: 560 mV      # +5 dBm into 50 ohm
      readout_full_scale: 560 mV
      drive_attenuation: 10 dB      # in steps of 2 dB
      readout_attenuation: 30 dB
      input_attenuation: 0 dB

      drive_frequency: 5 GHz        # the detuning is measured from here
      intermediate_frequency: 100 MHz   # keeps the oscillator's leakage away from the qubit
      pulse_shape: gaussian         # or square, or drag
      pulse_length: 40 ns
      pulse_amplitude: 100 mV       # of the π/2 pulse, from your Rabi calibration
      # anharmonicity: -200 MHz     # drag needs it
      reset_time: 500 us            # several T1
      round_latency: 100 ms         # uploading and fetching; the protocols plan with it
      # request_overhead: 1 ms      # uploading one more request; time it on your cluster
      # pulse_phase: [0.0, 0.05]    # rad, and its bound; `sehlab check` measures both

      readout_frequency: 7 GHz
      readout_intermediate_frequency: 50 MHz
      readout_length: 1 us          # a multiple of 4 ns
      readout_amplitude: 10 mV
      time_of_flight: 200 ns        # from the start of the tone until it is back
      # Without these two, each run calibrates the readout. With them, an inverted one can be noticed.
      # readout_rotation: 0 rad
      # readout_threshold: 0 V
