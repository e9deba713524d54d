"""A simulated panel with staggered starts."""

import numpy as np
import pandas as pd
from scipy import special

YEARS = np.arange(2000, 2005)
COHORTS = np.array([0, 2002, 2003, 2004])


def staggered(seed, size=800, growth=0.0, persistence=0.0, gaps=0.0, clusters=0, drift=0.0):
    """The long table, and its overall effect. The effect is 1 at the start, and adds `growth` with each period.

    Trends follow x0 and x1, as the chance of starting does. `drift` is a trend of the treated that they do not explain.
    """
    rng = np.random.default_rng([seed, 26])
    x, state = rng.uniform(-1.7, 1.7, (2, size)), rng.integers(clusters or size, size=size)
    is_treated = rng.random(size) < special.expit(-0.7 + 0.4 * x[0] + 0.2 * x[1])
    first = is_treated * rng.choice(COHORTS[1:], size)
    noise = rng.normal(size=(len(YEARS), size))
    if clusters:
        noise += 0.7 * rng.normal(size=(len(YEARS), clusters))[:, state]
    for period in range(1, len(YEARS)):
        noise[period] += persistence * noise[period - 1]
    age, event = (YEARS - YEARS[0])[:, None], np.where(is_treated, YEARS[:, None] - first, -1)
    # The modifier has a mean of 0 among the treated, and makes the effects differ between units.
    effect = (event >= 0) * (1 + growth * event + 0.5 * rng.normal(size=size))
    y = (
        2 * is_treated
        + rng.normal(size=size)
        + age * (0.3 * x[0] + 0.2 * x[1] + drift * is_treated)
        + effect
        + noise
    )
    columns = {
        "id": np.arange(size),
        "year": YEARS[:, None],
        "first": first,
        "state": state,
        "x0": x[0],
        "x1": x[1],
    }
    columns |= {"w": event >= 0, "y": y}
    table = pd.DataFrame({name: np.broadcast_to(values, y.shape).ravel() for name, values in columns.items()})
    events = np.concatenate([np.arange(YEARS[-1] - cohort + 1) for cohort in COHORTS[1:]])
    return table[rng.random(len(table)) >= gaps], 1 + growth * events.mean()
