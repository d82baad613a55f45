"""The trajectory kernel beside QuTiP on a drifting Heisenberg chain, and its cost in qubits and shots.

Both sides get one thread, take turns, and are charged the processor time that they use, so that other load on
the machine slows both alike. QuTiP's set-up is tuned here, for each case, to the error that sehlab makes.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import itertools
import time
import tracemalloc
import warnings
from collections.abc import Callable
from statistics import median

import numba
import numpy as np
from numpy.polynomial import legendre

from sehlab.base import render
from sehlab.model import Brownian, Hamiltonian, expectations, to_qutip
from sehlab.model.arrays import State
from sehlab.model.coefficients import coefficients_of
from sehlab.model.magnus import merged, quadrature
from sehlab.model.propagator import on_register, packed, unpacked
from sehlab.model.trajectories import CoefficientPaths, Evolution

with warnings.catch_warnings(action="ignore"):
    import qutip

TIME, TOLERANCE, TRIAL_PATHS, HALVINGS = 20e-6, 1e-4, 16, 5
CORES = numba.config.NUMBA_NUM_THREADS
CASES = {2: (200, 200_000), 4: (100, 50_000), 8: (25, 4_000)}  # qubits: goal, shots
KNOTS = np.linspace(0, 1, 2049)


def chain(qubits: int, shared: bool) -> tuple[Hamiltonian, np.ndarray]:
    """Couplings and fields of up to 50 kHz, moved by two shared Wiener processes or by one each."""
    rng = np.random.default_rng(qubits)
    terms = [f"{p}{q} {p}{q + 1}" for q in range(qubits - 1) for p in "XYZ"] + [
        f"Z{q}" for q in range(qubits)
    ]
    start, rows = rng.uniform(-50e3, 50e3, len(terms)), rng.uniform(0, 2e6, (len(terms), 2))
    rows = rows if shared else np.diag(np.linalg.norm(rows, axis=1))
    return Hamiltonian(
        dict(zip(terms, start, strict=True)), Brownian(dict(zip(terms, rows, strict=True)))
    ), rows


def state_of(model: Hamiltonian) -> str:
    return ("+0" * model.qubits)[: model.qubits]


def run_sehlab(model: Hamiltonian, shots: int, threads: int = 1) -> None:
    numba.config.NUMBA_NUM_THREADS = threads
    expectations(model, state_of(model), TIME, ["X0"], shots=shots, tolerance=TOLERANCE, seed=1)


def seconds(
    work: Callable[..., object], *arguments: object, clock: Callable[[], float] = time.process_time
) -> float:
    start = clock()
    work(*arguments)
    return clock() - start


def distance(states: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.sum(np.abs(states - truth) ** 2, axis=1))))


class Contest:
    """Trial paths on a fine grid, their true final states, and the error that sehlab makes on them."""

    def __init__(self, model: Hamiltonian, rows: np.ndarray) -> None:
        coefficients = coefficients_of(model)
        propagator = on_register(coefficients.terms, model.qubits)
        vector = State.parse(state_of(model), model.qubits).vector()
        grid = Evolution(coefficients, propagator).choose_grid(vector, TIME, TOLERANCE)
        steps = grid.steps << HALVINGS
        noise = CoefficientPaths(coefficients, TRIAL_PATHS, np.random.default_rng(1))
        fine = coarse = noise.advance(TIME / steps, steps, grid.pieces)
        for _ in range(HALVINGS):
            coarse = merged(coarse, grid.pieces)
        truth, ours = packed(vector, TRIAL_PATHS), packed(vector, TRIAL_PATHS)
        propagator.apply(truth, fine, 1e-13)
        propagator.apply(ours, coarse, grid.step_error, grid.may_round)
        self.truth = unpacked(truth)
        self.error = distance(unpacked(ours), self.truth)

        # QuTiP is fastest with one operator for each Wiener process, on a smooth path: its Legendre series.
        widths, (nodes, weights) = np.tile(quadrature(grid.pieces)[1], steps) / steps, quadrature(4)
        places = (widths.cumsum() - widths)[:, None] + np.outer(widths, nodes)
        start = np.array(list(model.terms.values()))
        wander = fine.reshape(len(widths), -1, TRIAL_PATHS) / TIME - np.outer(widths, start)[:, :, None]
        polynomials = weights @ legendre.legvander(2 * places - 1, 96) * (2 * np.arange(97) + 1)
        self.series = np.einsum("ak,jt,atp->pkj", polynomials, np.linalg.pinv(rows), wander, optimize=True)
        parts = (
            {t: c * TIME for t, c in zip(model.terms, row, strict=True) if c} for row in (start, *rows.T)
        )
        self.operators = [to_qutip(Hamiltonian(part, qubits=model.qubits), angular=True) for part in parts]
        self.start = qutip.Qobj(vector, dims=[[2] * model.qubits, [1] * model.qubits])

    def hamiltonians(self, degree: int, layout: str) -> list[qutip.QobjEvo]:
        steady, *moving = (operator.to(layout) for operator in self.operators)
        curves = (legendre.legval(2 * KNOTS - 1, series[: degree + 1]) for series in self.series)
        return [
            qutip.QobjEvo([steady, *([v, w] for v, w in zip(moving, each, strict=True))], tlist=KNOTS)
            for each in curves
        ]

    def solvers(self, hamiltonians: list[qutip.QobjEvo], method: str, rtol: float) -> list[qutip.SESolver]:
        options = {"method": method, "rtol": rtol, "atol": rtol / len(self.truth[0]) ** 0.5, "nsteps": 10**6}
        return [qutip.SESolver(hamiltonian, options=options) for hamiltonian in hamiltonians]

    def solve(self, solvers: list[qutip.SESolver]) -> list[qutip.Qobj]:
        """All that QuTiP is charged for: its paths, splines and solvers are made beforehand."""
        return [(solver.start(self.start, 0), solver.step(1.0))[1] for solver in solvers]

    def error_of(self, solvers: list[qutip.SESolver]) -> float:
        return distance(np.array([state.full().ravel() for state in self.solve(solvers)]), self.truth)

    def fastest(self) -> tuple[list[qutip.SESolver], str]:
        """The lowest degree that leaves room for the solver's error, then each method at its loosest."""
        for degree in range(16, 97, 8):
            hamiltonians = self.hamiltonians(degree, "csr")
            if self.error_of(self.solvers(hamiltonians, "vern7", 1e-8)) < 0.7 * self.error:
                break
        passing = {}
        for method in ("adams", "dop853", "tsit5", "vern7", "vern9"):
            for rtol in 10 ** -np.arange(4, 9, 0.25):
                if self.error_of(self.solvers(hamiltonians, method, rtol)) <= self.error:
                    passing[method] = rtol
                    break
        layouts = {"csr": hamiltonians, "dia": self.hamiltonians(degree, "dia")}
        if len(self.truth[0]) <= 16:
            layouts["dense"] = self.hamiltonians(degree, "dense")
        options = {
            f"`{method}`, {layout}, degree {degree}": self.solvers(layouts[layout], method, rtol)
            for (method, rtol), layout in itertools.product(passing.items(), layouts)
        }
        rounds = [{name: seconds(self.solve, each[:2]) for name, each in options.items()} for _ in range(3)]
        best = min(options, key=lambda name: min(times[name] for times in rounds))
        return options[best], best


def against_qutip() -> None:
    print("| Qubits | χ | Error | QuTiP's error | Its set-up | QuTiP, /s | sehlab, /s | Ratio | Goal |")
    print("|---" * 9 + "|")
    for shared, (qubits, (goal, shots)) in itertools.product((True, False), CASES.items()):
        model, rows = chain(qubits, shared)
        contest = Contest(model, rows)
        solvers, set_up = contest.fastest()
        repeats = max(1, round(0.3 / seconds(contest.solve, solvers)))
        turns = [
            (
                repeats * TRIAL_PATHS / seconds(contest.solve, solvers * repeats),
                shots / seconds(run_sehlab, model, shots),
            )
            for _ in range(5)
        ]
        theirs, ours = (median(rates) for rates in zip(*turns, strict=True))
        print(
            f"| {qubits} | {rows.shape[1]} | {contest.error:.1e} | {contest.error_of(solvers):.1e} "
            f"| {set_up} | {theirs:,.0f} | {ours:,.0f} | {median(b / a for a, b in turns):.0f} | {goal} |",
            flush=True,
        )


def against_qubits() -> None:
    print("\n| Qubits | Choosing the step | Each shot |\n|---|---|---|")
    for qubits in range(2, 17, 2):
        model, shots = chain(qubits, shared=True)[0], max(16, (1 << 19) >> qubits)
        coefficients = coefficients_of(model)
        evolution = Evolution(coefficients, on_register(coefficients.terms, qubits))
        vector, began = State.parse(state_of(model), qubits).vector(), time.process_time()
        grid = evolution.choose_grid(vector, TIME, TOLERANCE)
        chosen, paths = time.process_time(), min(shots, evolution.batch_size(grid))
        for seed in range(batches := shots // paths):
            noise = CoefficientPaths(coefficients, paths, np.random.default_rng(seed))
            evolution.advance(packed(vector, paths), noise, TIME, grid)
        each = (time.process_time() - chosen) / (batches * paths)
        print(f"| {qubits} | {render(chosen - began, 's', 2)} | {render(each, 's', 2)} |", flush=True)


def against_shots() -> None:
    print(
        f"\n| Shots, 4 qubits | One thread | {CORES} threads | Peak memory, one thread |\n|---|---|---|---|"
    )
    model = chain(4, shared=True)[0]
    for shots in (10**4, 10**5, 10**6):
        one, every = (seconds(run_sehlab, model, shots, n, clock=time.perf_counter) for n in (1, CORES))
        tracemalloc.start()
        run_sehlab(model, shots)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"| {shots:,} | {one:.2g} s | {every:.2g} s | {peak / 1e6:.1f} MB |", flush=True)


if __name__ == "__main__":
    run_sehlab(chain(2, shared=True)[0], 24)  # compiles the kernel, if it is not in the cache
    against_qutip()
    against_qubits()
    against_shots()
