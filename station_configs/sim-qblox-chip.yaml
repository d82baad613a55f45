# The Qblox driver on a twin of the Cluster, with a chain of four qubits. It needs: pip install ".[qblox]"
# q1 to q3 are read on one feedline and q4 on another. q3 and q4 are driven from one output.
instruments:
  chip:                             # the sample and its cables, of which the driver sees nothing
    type: sehlab_sim.qblox.TwinChip
    init:
      clock: restart                # or free_running, with the noises of docs/simulators.md
      latency: 100 ms               # on the twin's clock, for each acquisition
      request_overhead: 0.3 ms      # for each qubit that takes part in it
      t1: 80 us
      t2: 60 us
      zz: {"q1:q2": 90 kHz, "q2:q3": 60 kHz, "q3:q4": 120 kHz}
      qubits:
        q1:
          nominal_frequency: 5 GHz
          detuning: 310 kHz
          drive_slot: 2
          drive_output: 0
          readout_slot: 4
          resonator_frequency: 6.927 GHz
        q2:
          nominal_frequency: 5.2 GHz
          detuning: -420 kHz
          t2: 40 us
          drive_slot: 2
          drive_output: 1
          readout_slot: 4
          resonator_frequency: 7.021 GHz
        q3:
          nominal_frequency: 4.9 GHz
          detuning: 150 kHz
          drive_slot: 3
          readout_slot: 4
          resonator_frequency: 7.084 GHz
        q4:
          nominal_frequency: 5.1 GHz
          detuning: -270 kHz
          t2: 90 us
          drive_slot: 3
          readout_slot: 5
          resonator_frequency: 7.346 GHz
  cluster:
    type: sehlab_sim.qblox.ClusterTwin
    init:
      chip: chip
  qblox:
    type: sehlab_drivers.qblox.QbloxDevice
    init:
      cluster: cluster
      clock: ${chip.clock}
      timer: chip.time
      reset_time: 50 us
      round_latency: 100 ms
      timeout: 500 ms
      links: [[q1, q2], [q2, q3], [q3, q4]]

      # These hold for each qubit that has no key of the same name.
      min_frequency: 4.5 GHz
      max_frequency: 5.5 GHz
      max_amplitude: 500 mV
      drive_full_scale: 2.33345 V   # q1simulator's 3.3 V, over the √2 that modulation takes
      readout_full_scale: 2.33345 V
      drive_attenuation: 12 dB
      readout_attenuation: 16 dB
      two_level: true               # as the twin's qubits are, until they are given an anharmonicity
      pulse_length: 40 ns
      readout_slot: 4
      readout_lo_frequency: 7 GHz
      readout_length: 1 us
      readout_amplitude: 100 mV

      # Without readout_rotation and readout_threshold, as for q4, each run calibrates a qubit's readout.
      qubits:
        q1:
          drive_frequency: 5 GHz
          drive_slot: 2
          drive_output: 0
          drive_sequencer: 0
          intermediate_frequency: 50 MHz
          pulse_amplitude: 234.5 mV
          readout_frequency: 6.927 GHz
          readout_sequencer: 0
          readout_rotation: 0.095 rad
          readout_threshold: -5.76 mV
        q2:
          drive_frequency: 5.2 GHz
          drive_slot: 2
          drive_output: 1
          drive_sequencer: 1
          intermediate_frequency: -60 MHz
          pulse_length: 32 ns
          pulse_amplitude: 293.6 mV
          readout_frequency: 7.021 GHz
          readout_sequencer: 1
          readout_rotation: -1.149 rad
          readout_threshold: -5.35 mV
        q3:
          drive_frequency: 4.9 GHz
          drive_slot: 3
          drive_sequencer: 0
          drive_lo_frequency: 4.99 GHz
          pulse_length: 50 ns
          pulse_amplitude: 189.3 mV
          readout_frequency: 7.084 GHz
          readout_sequencer: 2
          readout_rotation: 2.648 rad
          readout_threshold: -4.40 mV
        q4:
          drive_frequency: 5.1 GHz
          drive_slot: 3
          drive_sequencer: 1
          drive_lo_frequency: 4.99 GHz
          pulse_amplitude: 238.2 mV
          readout_frequency: 7.346 GHz
          readout_slot: 5
          readout_lo_frequency: 7.3 GHz
          readout_length: 800 ns
