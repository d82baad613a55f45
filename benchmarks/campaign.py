"""The whole `sehlab campaign` command on two workers against one. Goal: 1.7 times as fast on idle cores."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

GRID = """
max_detuning: 1 MHz
precisions: [10 kHz, 2 kHz]
seeds: {seeds}
qubit: {{t2: 100 us, readout_error_1: 0.05, shot_overhead: 200 us, latency: 10 ms}}
protocols: [adaptive, extended-rfe, sweep]
"""
CELLS = 6


def timed(grid: Path, workers: int) -> tuple[float, bytes]:
    out = grid.parent / f"on-{workers}"
    command = [sys.executable, "-m", "sehlab", "campaign", grid, "--out", out, "--workers", str(workers)]
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start, (out / "table.json").read_bytes()


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 250
    with tempfile.TemporaryDirectory() as folder:
        grid = Path(folder, "grid.yaml")
        grid.write_text(GRID.format(seeds=seeds))
        (two, table_of_two), (one, table_of_one) = timed(grid, 2), timed(grid, 1)
    same = table_of_one == table_of_two
    print("| Runs | One worker | Two workers | Speed-up | Same table |\n|---|---|---|---|---|")
    print(f"| {CELLS * seeds} | {one:.1f} s | {two:.1f} s | {one / two:.2f} | {'yes' if same else 'NO'} |")
    sys.exit(not same or one / two < 1.7)
