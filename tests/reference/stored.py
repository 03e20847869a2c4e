"""The values that the tests hold. The function of recompute.py that is named gives each again."""

import json
from pathlib import Path

#: From `linear_case`: the cost of 1 + sin(πx / length), the rightmost closed-loop pole, the taps,
#: and the gain at the centres of 40 equal cells.
CASES = json.loads((Path(__file__).parents[1] / "data/reference_values.json").read_text())

#: The sizes of the start ``size · (1 + sin(πx / length))``, with every lumped state at 1. Then,
#: from `optimum`, its cost, the first control at t = 0, and the lowest closed-loop pole.
OPTIMA = {
    "tank": (1, 28.80356, -6.0975, -1.118034),
    "canal": ([0.1, 1], 51359.11, -2.8581, -0.0001884742),
    "corning": ([0.1, 1], 632238.5, -5.2666, -6.848316e-5),
    "gas": ([1e4, 1], 20.52377, -40952, -0.002338881),
    "drill": ([1, 1000], 15.42567, -33476, -1.263193),
    "solar": (1, 60.78105, 0.13739, -0.006622153 + 0.0253306j),
    "exchanger": (1, 3.554208, -2.8650, -5.737137),
    "chemostat": (1, 8.052941, 2.1973, -0.6700361),
    "reactor": (1, 99.13642, -3.1765, -0.7934091 + 0.8638125j),
}

#: From `steady`: the canal's depth at its head by integrating the backwater curve, and the
#: delivery pressure and the oil's outlet temperature by closed forms.
STEADY = {"canal": 2.098019, "gas": 4680823, "solar": 223.4537}

#: From `open_loop`: the two lowest poles that are not below the real axis.
OPEN_LOOP_POLES = {
    "tank": [0.5],
    "canal": [0, -0.001537159 + 0.0008708507j],
    "gas": [-0.0006186899, -0.006226308],
    "drill": [-0.0189222, -0.04238994 + 1.320347j],
    "exchanger": [-2.317165, -5.313188 + 3.299166j],
    "chemostat": [-0.0002419255, -2.016974 + 4.413416j],
}

#: The period. Then, from `lqg`, the best mean cost, that with no control, and a ceiling on the
#: order: the states that balanced truncation needs to come within 1% of the best. That count
#: depends on the model, and `lqg` finds a higher one for corning and the drill.
LQG = {
    "tank": (0.15, 5.56973, float("inf"), 8),
    "canal": (300, 0.133460, float("inf"), 3),
    "corning": (300, 3.55262, float("inf"), 14),
    "gas": (60, 0.0414100, 0.326015, 3),
    "drill": (0.1, 0.317086, 6.02209, 24),
    "solar": (30, 3.29679, 110.968, 4),
    "exchanger": (0.1, 0.804116, 1.15976, 2),
    "reactor": (0.2, 6.883e-4, 1.99718e-3, 16),
}

#: From `wedge`: the co-current pair's gain on z2, at each of these positions.
WEDGE_GAIN = {0.1: -0.90157, 0.3: -0.11536, 0.5: 0.55117}
