# The Qiskit driver on a twin back end that runs on Aer. Needs the extra `qiskit`; see docs/qiskit.md.
# Override any key with --set qubit.KEY=VALUE or --set qiskit.KEY=VALUE.
instruments:
  qubit:
    type: sehlab_sim.qiskit.QiskitTwin
    init:
      detuning: 310 kHz
      clock: restart              # or free_running, with the noises of docs/simulators.md
      latency: 100 ms             # on the twin's clock, for each acquisition
      request_overhead: 0.1 ms
      pulse_shape: gaussian
      # Qubits 1 and 2, for --qubits. They stay in 0 while qubit 0 is measured alone.
      other_qubits:
        - {detuning: -420 kHz, readout_error_0: 2 %, readout_error_1: 6 %}
        - {detuning: 85 kHz, readout_error_0: 1 %, readout_error_1: 3 %}
      zz: [60 kHz, 45 kHz]        # on the links 0:1 and 1:2
      sx_samples_of: {1: 320, 2: 224}  # in dt; qubit 0 has 256
      # t1: 400 us
      # t2: 300 us
      # readout_error_0: 1 %      # P(read 1 | state 0)
      # readout_error_1: 3 %      # P(read 0 | state 1)
      # fault: swapped_iq         # or inverted_readout, wrong_amplitude, missing_trigger
      # inject: all               # instrument faults; see docs/hardware.md
      # seed: 1

  qiskit:
    type: sehlab_drivers.qiskit.QiskitDevice
    init:
      backend: ${qubit.backend}
      physical_qubit: 0
      pulse_shape: gaussian
      drive_shift: qubit.drive_shift  # lets `sehlab check` prove the sign of the detuning
      clock: ${qubit.clock}
      timer: qubit.time
      round_latency: 100 ms
      resubmit: true              # the twin's jobs are free
      # qasm_folder: circuits
