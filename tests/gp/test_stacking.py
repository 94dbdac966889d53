"""The blend of priors against ridge regression in closed form."""

import numpy as np

from steadyloop._base.views import structured
from steadyloop.gp import _stacking as stacking
from steadyloop.gp import _streaming as streaming


def test_the_blend_reaches_the_ridge_solution_and_beats_every_prior(monkeypatch):
    monkeypatch.setattr(stacking, "BLENDED", (0, 1, 2, 3, 4))
    random = np.random.default_rng(0)
    forecasts = random.normal(size=(300, streaming.PRIORS, 2)) @ [1, 1j]
    terms = forecasts[:, :4] - forecasts[:, 4:5]
    gaps = terms @ [0.5, -0.2j, 0.0, 0.3] + 0.01 * random.normal(size=300)
    stack, stream = (
        structured(kind()).view(np.recarray)[0] for kind in (stacking.Stack, streaming.Stream)
    )
    stacking.start(stack)
    for row, gap in zip(forecasts, gaps, strict=True):
        stream.forecast[:] = row
        stacking.judge(stack, stream, row[4] + gap)

    weighted = terms.conj().T * stacking._MEMORY ** np.arange(300)[::-1]
    gram = weighted @ terms
    expected = np.linalg.solve(gram + stacking._RIDGE * np.diag(gram.diagonal()), weighted @ gaps)
    np.testing.assert_allclose(stack.mix, expected, atol=1e-4)
    assert stack.advantage > 0

    stream.level[:] = forecasts[0]
    blended = stacking.predict(stack, stream, 2.0)
    np.testing.assert_allclose(blended, forecasts[0, 4] + terms[0] @ expected, atol=1e-3)
