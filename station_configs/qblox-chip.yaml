# A Qblox Cluster with several qubits on one feedline. It needs: pip install ".[qblox]"
# Copy this file, put in your own values, and run `sehlab check --qubits all` first. docs/qblox.md has the wiring.
# Every number below is an example. None is known to be safe for your sample.
instruments:
  cluster:
    type: sehlab_drivers.qblox.QbloxCluster
    address: FILL-IN                # the cluster's IP address
    # Loading resets nothing. Your mixer calibration and reference clock can be stated here:
    # parameters:
    #   reference_source: {initial_value: external}
    #   module2.out0_offset_path0: {initial_value: 0.0}
    #   module2.sequencer0.mixer_corr_gain_ratio: {initial_value: 1.0}
  qblox:
    type: sehlab_drivers.qblox.QbloxDevice
    init:
      cluster: cluster
      reset_time: 500 us            # several T1 of the longest-lived qubit
      round_latency: 300 ms         # uploading and fetching; the protocols plan with it
      # request_overhead: 1 ms      # uploading one more request for one qubit; time it on your cluster
      links: [[q1, q2], [q2, q3], [q3, q4]]   # pairs with ZZ, which never play at once

      # The keys from here to `qubits` hold for each qubit that has no key of the same name.
      # Safety limits, checked before anything is sent. max_amplitude also bounds the sum on an output.
      min_frequency: 4.5 GHz
      max_frequency: 5.5 GHz
      max_amplitude: 200 mV

      # Peak volts at the connector for a waveform of 1 with no attenuation. They depend on the module
      # and the frequency, and max_amplitude is only as true as they are: measure them.
      drive_full_scale: 560 mV      # +5 dBm into 50 ohm
      readout_full_scale: 560 mV
      drive_attenuation: 10 dB      # in steps of 2 dB; one for each output
      readout_attenuation: 20 dB    # the tones of a feedline must add up to less than full scale
      input_attenuation: 0 dB

      # This keeps the oscillator's leakage away from the qubit. Qubits that share a drive output
      # each give the same drive_lo_frequency instead.
      intermediate_frequency: 100 MHz
      pulse_shape: gaussian         # or square, or drag, which needs each qubit's anharmonicity
      pulse_length: 40 ns

      readout_slot: 6               # a QRM-RF reads up to six qubits; give others another slot
      readout_lo_frequency: 7 GHz   # one for each feedline, within 500 MHz of all its tones
      readout_length: 1 us          # a multiple of 4 ns
      readout_amplitude: 10 mV
      time_of_flight: 200 ns        # from the start of the tone until it is back

      qubits:
        q1:
          drive_slot: 2             # a QCM-RF
          drive_output: 0           # 0 is O1 on the front panel, and 1 is O2
          drive_sequencer: 0
          drive_frequency: 5 GHz    # the detuning is measured from here, and --update writes here
          pulse_amplitude: 100 mV   # of the π/2 pulse, from your Rabi calibration
          readout_sequencer: 0
          readout_frequency: 7.05 GHz
          # Without these two, each run calibrates the readout. With them, an inverted one can be noticed.
          # readout_rotation: 0 rad
          # readout_threshold: 0 V
          # anharmonicity: -200 MHz
          # pulse_phase: [0.0, 0.05]    # rad, and its bound; `sehlab check` measures both
        q2:
          drive_slot: 2
          drive_output: 1
          drive_sequencer: 1
          drive_frequency: 5.2 GHz
          pulse_amplitude: 100 mV
          readout_sequencer: 1
          readout_frequency: 7.12 GHz
        q3:
          drive_slot: 4
          drive_output: 0
          drive_sequencer: 0
          drive_frequency: 4.9 GHz
          pulse_amplitude: 100 mV
          readout_sequencer: 2
          readout_frequency: 7.2 GHz
        q4:
          drive_slot: 4
          drive_output: 1
          drive_sequencer: 1
          drive_frequency: 5.1 GHz
          pulse_amplitude: 100 mV
          readout_sequencer: 3
          readout_frequency: 7.29 GHz
