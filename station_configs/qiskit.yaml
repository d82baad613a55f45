# A template for a Qiskit back end. Copy it, fill it in, and run `sehlab check` first; see docs/qiskit.md.
# Put no token here: this file goes into the log of every run.
instruments:
  qiskit:
    type: sehlab_drivers.qiskit.QiskitDevice
    init:
      # An IBM back end's name, which needs qiskit-ibm-runtime and a saved account,
      # or a function that returns any BackendV2, such as mylab.backends:connect
      backend: FILL-IN
      # account: work             # the name under which it was saved, if not the default one
      # sampler: mylab.backends:make_sampler  # a function of the back end
      physical_qubit: 0           # with --qubits all or --qubits 0,2,5, those are measured instead

      # This decides the sign of the detuning, and `sehlab check` cannot prove it without drive_shift.
      # An IBM back end is refused until it is stated: IBM's own frequency calibration implies true.
      # swap_iq: true
      # drive_shift: source.offset  # a parameter of an instrument above that offsets the drive, in Hz

      pulse_shape: unknown        # of sx; square or gaussian, if you know, tightens the bound on the bias
      clock: free_running
      max_delay: 1 ms
      reset_time: 250 us          # the back end's wait between shots; only used to estimate durations
      round_latency: 10 s         # a job's time in the queue and in loading; the protocols plan with it
      # shot_order: sequential    # for a back end that, unlike IBM's, finishes one circuit before the next
      # pulse_phase: [0.0, 0.05]  # rad, and its bound; `sehlab check` measures both
      # resubmit: true            # after a network fault, submit the round again; it may be billed twice
      # max_circuits: 300         # larger rounds are split into several jobs
      # max_circuit_shots: 100000
      # max_job_shots: 10000000
      # qasm_folder: circuits     # keep each round's circuits as OpenQASM 3
