"""The result of `frequency_response`. Importing this imports python-control, which is slow."""

from typing import Any

import control
import numpy as np


class FrequencyResponse(control.FrequencyResponseData):
    """Its `eval` answers in the order asked, where python-control's has the order stored."""

    def eval(self, omega: Any, squeeze: bool | None = None) -> Any:
        asked = np.atleast_1d(omega)
        if asked.ndim != 1 or not asked.size or not np.isin(asked, self.omega).all():
            return super().eval(omega, squeeze)
        order = np.argsort(self.omega)
        chosen = order[np.searchsorted(self.omega, asked.real, sorter=order)]
        part = control.FrequencyResponseData(self.frdata[..., chosen], self.omega[chosen])
        return part.eval(omega, squeeze)
