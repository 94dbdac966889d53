"""The paper's Lorenz run in steadyloop, against a plain SciPy and scikit-learn script.

Both use LSODA at the same tolerances, refit at every jump from a warm start, and record the error
every 0.01 s. The script is given one optimisation that a careful user would make: it evaluates the
posterior mean in NumPy, because calling scikit-learn's ``predict`` inside the integrator is far
slower. Times are CPU seconds, after imports and compilation.

Run it with ``python benchmarks/paper_speed.py``.
"""

import time
import warnings

import numpy as np
from scipy.integrate import solve_ivp
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from sklearn.preprocessing import StandardScaler

from steadyloop import Exosystem, HybridRegulator, Plant, simulate_hybrid

KP, SATURATION, ORDER, WINDOW, INTERVAL = 500.0, 100.0, 10, 10, 0.1
RTOL, ATOL = 1e-8, 1e-10
X0, W0 = [2.0, -1.8, -1.5], [0.0, 4.0]


def lorenz(t, x, u, w, p):
    return [-10 * x[0] + 10 * x[2], -2.6667 * x[1] + x[0] * x[2], x[0] * (28 - x[1]) - x[2] + u]


def sine(t, w, p):
    return [0.8 * w[1], -0.8 * w[0]]


def with_steadyloop(duration):
    """Return the times and the errors."""
    regulator = HybridRegulator(KP, saturation=SATURATION, order=ORDER, window=WINDOW)
    exosystem = Exosystem(sine, W0, reference="w1")
    run = simulate_hybrid(
        Plant(lorenz, X0), regulator, duration, exosystem=exosystem, rtol=RTOL, atol=ATOL
    )
    return run.time, run.error


def with_plain_script(duration):
    """Return the times and the errors."""
    chain, drive = np.eye(ORDER, k=1) - np.eye(ORDER), np.eye(ORDER)[-1]
    covariance = ConstantKernel() * RBF()
    state, mean = np.r_[X0, W0, np.zeros(ORDER)], lambda eta: 0.0
    etas, commands, times, errors = [], [], [], []

    def command(state):
        error = state[3] - state[2]
        return KP * (1 + error**2) * error + min(max(mean(state[5:]), -SATURATION), SATURATION)

    def rates(t, state):
        x, w, eta, u = state[:3], state[3:5], state[5:], command(state)
        return np.concatenate([lorenz(t, x, u, w, {}), sine(t, w, {}), chain @ eta + drive * u])

    for jump in range(round(duration / INTERVAL)):
        grid = INTERVAL * (jump + np.linspace(0, 1, 11))
        flow = solve_ivp(rates, grid[[0, -1]], state, "LSODA", grid, rtol=RTOL, atol=ATOL)
        state = flow.y[:, -1]
        times.append(flow.t)
        errors.append(flow.y[3] - flow.y[2])
        etas.append(state[5:])
        commands.append(command(state))
        mean, covariance = _fit(np.array(etas[-WINDOW:]), np.array(commands[-WINDOW:]), covariance)
    return np.concatenate(times), np.concatenate(errors)


def _fit(etas, commands, covariance):
    scaler = StandardScaler().fit(etas)
    inputs, level, spread = scaler.transform(etas), commands.mean(), commands.std() or 1.0
    model = GaussianProcessRegressor(covariance, alpha=1e-6)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model.fit(inputs, (commands - level) / spread)
    weights = spread * model.kernel_.k1.constant_value * model.alpha_
    length = model.kernel_.k2.length_scale

    def mean(eta):
        offsets = ((eta - scaler.mean_) / scaler.scale_ - inputs) / length
        return level + weights @ np.exp(-0.5 * (offsets**2).sum(axis=1))

    # The first few samples drive the hyperparameters to bounds that a warm start never leaves.
    return mean, model.kernel_ if len(etas) == WINDOW else covariance


def measure(duration=30.0, repeats=1):
    """Return each side's least CPU time and RMS error over the last third, and the speed-up."""
    sides = {"steadyloop": with_steadyloop, "baseline": with_plain_script}
    result = {f"{name}_seconds": np.inf for name in sides}
    for run in sides.values():
        run(3 * INTERVAL)
    for _ in range(repeats):
        for name, run in sides.items():  # In turn, so that a busy machine slows both alike.
            start = time.process_time()
            times, errors = run(duration)
            seconds = time.process_time() - start
            late = times >= 2 * duration / 3
            mean_square = np.trapezoid(errors[late] ** 2, times[late]) / np.ptp(times[late])
            result[f"{name}_seconds"] = min(seconds, result[f"{name}_seconds"])
            result[f"{name}_rms_error"] = float(mean_square**0.5)
    return result | {"speedup": result["baseline_seconds"] / result["steadyloop_seconds"]}


if __name__ == "__main__":
    for key, value in measure().items():
        print(f"{key:22}{value:.4g}")
