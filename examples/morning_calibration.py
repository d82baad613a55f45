"""Name the noise, then measure the detuning with what that found: python morning_calibration.py [STATION]."""

import sys

import sehlab
from sehlab.analysis.noise import analyze_noise

station, overrides = (sys.argv[1], {}) if sys.argv[1:] else ("sim-qubit", {"qubit.t2": "150 us"})

with sehlab.open_station(station, overrides) as qubit:
    scan = sehlab.run(sehlab.NoiseScan(), qubit, db="lab.db", seed=1)
    noise = analyze_noise("lab.db", run=scan.guid)
    print(f"Noise: {noise.law}, so sensing takes {noise.sense_settings}")

    protocol = sehlab.ExtendedRFE(max_detuning=1e6, precision=2e3, **noise.sense_settings)
    result = sehlab.run(protocol, qubit, db="lab.db", seed=2)

if result.status != "converged":
    sys.exit(result.message)
print(f"Detuning: {result.interval[0]:.0f} to {result.interval[1]:.0f} Hz, in run {result.run_id}")
