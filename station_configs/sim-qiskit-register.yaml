# The Qiskit register on a twin chip that runs on Aer. Needs the extra `qiskit`; see docs/learning.md.
# Name the chip's model with --set chip.model=truth.yaml.
instruments:
  chip:
    type: sehlab_sim.qiskit.QiskitChipTwin
    init:
      sx_samples: 128             # 28 ns
      # model: truth.yaml
      # readout_error_0: 1 %      # P(read 1 | state 0)
      # readout_error_1: 3 %      # P(read 0 | state 1)
      # seed: 1

  register:
    type: sehlab_drivers.qiskit.QiskitRegister
    init:
      backend: ${chip.backend}    # for a real one, its name or a function, as in qiskit.yaml
      clock: restart              # leave this out for hardware
      resubmit: true              # the twin's jobs are free; leave this out for hardware too
      # physical_qubits: [0, 1, 2, 3]
