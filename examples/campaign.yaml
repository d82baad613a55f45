# Which protocol should measure this transmon? Run: sehlab campaign examples/campaign.yaml
max_detuning: 1 MHz
precisions: [10 kHz, 2 kHz]
seeds: 20                 # enough to compare costs; showing a miss rate of 1 % takes 368

qubit:                    # keys of the simulated qubit that all noise levels share
  readout_error_0: 0.02
  readout_error_1: 0.05
  shot_overhead: 200 us
  latency: 10 ms

noise:
  good day: {t2: 100 us}
  bad day: {t2: 20 us, clock: free_running, diffusion: 300}

protocols:
  adaptive:               # told the truth about the noise, which is the default
  adaptive, blind:
    protocol: adaptive
    told: nothing
  extended-rfe:
  sweep:
    vary: {shots_per_point: [100, 400]}
