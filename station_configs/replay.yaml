# Serves recorded counts. Name the record with --set qubit.file=counts.csv.
instruments:
  qubit:
    type: sehlab_sim.RecordedQubit
