"""Models with memory, kernels, currents and lags that vary."""

import numpy as np
from helpers import interval, system


def gamma(mean, shape, **more):
    return {"delay": "gamma", "mean": mean, "shape": shape, **more}


def window(start, end, weight="uniform", **more):
    return {"delay": weight, "from": start, "to": end, **more}


def line(length, cells, **more):
    return {"shape": "interval", "size": length, "h": length / cells, **more}


def memory(d21):
    return system(
        {"d21": d21, "tau": 1},
        u=("u*(1 - u) - 0.3*u*v/(1 + u)", 0.6),
        v=("-0.1*v + 0.3*u*v/(1 + u)", {"v": 0.8, "u(t - tau)": "-d21*v"}),
    ) | interval(2 * np.pi)


AVERAGE = system(
    {"tau": 1},
    u=("u*(1 - mean(u)/2) - u*v/(1 + u)", 0.1),
    v=("0.5*v*(1 - v(t - tau)/u(t - tau))", 0.2),
) | interval(2 * np.pi)
STRONG = system({"tau": 1}, u="u*(1 - G(u))") | {"kernels": {"G": gamma("tau", 2)}}
NAKATA = system({"r": 4}, u="r*u*(1 - G(u))") | {"kernels": {"G": window(0, 1)}}
TWO_LAGS = system({"kappa": 4}, u="-4.75*u - kappa*u(t - 1.3 - u) - 2.3*u(t - 6 - u)")
NEEDHAM = system({"D": 0.004}, u=("u*(1 - K(u))", "D")) | {
    "kernels": {"K": {"space": "uniform", "radius": 0.5}},
    "domain": {"shape": "interval", "size": 10 * np.pi / 8.1562995, "periodic": True},
}
