"""The page of a saved `HybridRegulator`: its model, its hyperparameters and its window."""

import math

import numpy as np
from matplotlib.ticker import MaxNLocator

from steadyloop._base.files import StrPath
from steadyloop.gp._covariance import LINEAR, TITLES, kinds_of
from steadyloop.hybrid._model import HybridModel
from steadyloop.hybrid._regulator import HybridRegulator
from steadyloop.report._learnt import counts_blocks
from steadyloop.report._page import Block, Chart, Heading, Table, Text, Tiles, write_page
from steadyloop.report._style import BLUE, ORANGE, legend_above, panels, quantity

_POINTS = 400  # Across the model's curve. Each costs the square of the window's length.
_SHOWN_STATES = 6  # As many as there are colours, and the default order.
_SAMPLE = "Sample in the window, oldest first"


def write_hybrid_page(path: StrPath, regulator: HybridRegulator, title: str) -> None:
    status, model, settings = regulator.status, regulator.model, regulator._law.settings
    count, fitted = len(model.targets), hyperparameters(regulator)
    tiles = [
        ("Phase", status.phase),
        (
            "Samples in the window",
            f"{count:,}" + (f" of {settings.window:,}" if settings.window else ""),
        ),
        ("Feedforward", quantity(status.feedforward)),
    ]
    if fitted:
        tiles.append(("Its standard deviation", f"{status.uncertainty:.2g}"))
    blocks: list[Block] = [Tiles(tiles), Text(status.reason)]
    if fitted and count:
        blocks += [Heading("Model"), _model_chart(model)]
    if fitted:
        kinds = kinds_of(settings.covariance)
        note = (
            f"The covariance is {' plus '.join(TITLES[kind] for kind in kinds)}. The signal and "
            "the noise are in the command's units."
        )
        note += " Each length scale is in those of its state." * (kinds != [LINEAR])
        note += " The slopes are the linear term's, per unit of each state." * (LINEAR in kinds)
        blocks += [Heading("Hyperparameters"), Text(note), Table((), fitted)]
    if count:
        blocks += [Heading("Window"), _window_chart(model), _window_table(model)]
    rows = [
        ("kp", quantity(settings.kp)),
        ("States", model.inputs.shape[1]),
        ("Time between fits", quantity(settings.jump_interval)),
        ("Samples between fits", settings.samples_per_interval),
        ("Saturation", quantity(settings.saturation if settings.saturation < math.inf else None)),
    ]
    blocks += [Heading("Settings"), Table((), rows)]
    blocks += counts_blocks(status, {"Fits": status.fits, "Failed fits": status.failed_fits})
    write_page(path, title, blocks, subtitle="Saved hybrid regulator")


def hyperparameters(regulator: HybridRegulator) -> list[tuple[str, str]]:
    """Their names and values, in the data's units. There are none while there is no model."""
    posterior, standardised = regulator._law.posterior, regulator._law.process.hyperparameters
    if standardised is None or not posterior.weights.size:
        return []
    signal = math.sqrt(posterior.prior_variance)
    noise = signal * math.sqrt(standardised.noise_variance / standardised.signal_variance)
    kinds = kinds_of(regulator._law.settings.covariance)
    rows = [("Signal deviation", quantity(signal)), ("Noise deviation", quantity(noise))]
    for kind in kinds:
        share, stretch = posterior.terms[kind, 0], posterior.terms[kind, 1:]
        if len(kinds) > 1:
            rows.append((f"Share of the variance, {TITLES[kind]}", quantity(share)))
        if kind == LINEAR:
            name, values = "Slope", posterior.slopes * posterior.gain
        else:
            name, values = "Length scale", 1.0 / (posterior.gain * stretch)
            name += f", {TITLES[kind]}" * (len(kinds) > 1)
        rows += [(f"{name}, state {n}", quantity(v)) for n, v in enumerate(values, start=1)]
    return rows


def _model_chart(model: HybridModel) -> Chart:
    count = len(model.targets)
    samples, between = np.arange(1, count + 1), max(1, _POINTS // count)
    across = np.linspace(1, count, (count - 1) * between + 1)
    states = np.column_stack([np.interp(across, samples, state) for state in model.inputs.T])
    mean, deviation = model.predict(states)
    with panels(2, height=2.0) as (figure, (above, below)):
        for axes, centre in ((above, mean), (below, 0.0)):
            low, high = centre - 2.0 * deviation, centre + 2.0 * deviation
            axes.fill_between(across, low, high, color=ORANGE, alpha=0.25, lw=0)
        above.plot(across, mean, color=ORANGE, linewidth=1.8, label="Model")
        above.plot(samples, model.targets, ".", color=BLUE, label="Applied")
        above.set(ylabel="Command", xmargin=0.02)
        below.plot(samples, model.targets - mean[::between], ".", color=BLUE)
        below.set(xlabel=_SAMPLE, ylabel="Applied less model", xmargin=0.02)
        below.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        legend_above(above)
        figure.align_ylabels()
    return Chart(
        figure,
        "The model's mean, before any saturation, along straight lines between the window's "
        "states. The band is two standard deviations, without the noise. Samples taken since the "
        "last fit are not in the model yet.",
    )


def _window_chart(model: HybridModel) -> Chart:
    count, order = model.inputs.shape
    with panels(height=2.6) as (figure, (axes,)):
        for number, state in enumerate(model.inputs.T[:_SHOWN_STATES], start=1):
            axes.plot(np.arange(1, count + 1), state, ".-", markersize=3, label=str(number))
        axes.set(xlabel=_SAMPLE, ylabel="State", xmargin=0.02)
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        legend_above(axes, columns=_SHOWN_STATES)
    caption = "The internal model's states, which are the inputs of the Gaussian process."
    caption += f" These are the first {_SHOWN_STATES} of {order}." * (order > _SHOWN_STATES)
    return Chart(figure, caption)


def _window_table(model: HybridModel) -> Table:
    values = np.column_stack([model.targets, model.inputs[:, :_SHOWN_STATES]])
    header = ["Sample", "Command", *(f"State {number}" for number in range(1, values.shape[1]))]
    return Table(header, [[n, *map(quantity, row)] for n, row in enumerate(values, start=1)])
