"""The margins that a user asks `lqg` for, and what they are told when a design falls short."""

import reprlib
from dataclasses import dataclass, replace
from typing import Any

from ..._base import checks
from ..._base.errors import ProblemError, RobustnessWarning, SolveError, warn
from ..sampled.margins import AIMED_AT, LEAST_SAFE, Robustness, degrees_text, range_text

#: A margin that is measured within this share of a bound may truly be under it.
_MODEL_ERROR = 0.004
#: A design aims this share past each margin, since a model's margin is not quite the PDE's. Where
#: the cost allows, the default takes the second share on the gain, which the models miss most.
_SLACK, _AMPLE_SLACK = 0.015, 0.07
_MOST_GAIN, _MOST_PHASE, _MOST_SPEED = 100, 90, 4
#: For each margin, the keyword that buys the least safe one.
KEYWORDS = {
    "gain_margin": "gain_margin=1.5",
    "phase_margin": "phase_margin=30",
    "speed_margin": "speed_margin=0.05",
    "alone": "gain_margin=(0, 1.5)",
}


@dataclass(frozen=True)
class MarginRequest:
    robustness: Robustness
    #: The keywords that were given, and all of them as the user wrote them.
    given: tuple[str, ...]
    text: str

    @classmethod
    def of(cls, gain: Any, phase: Any, speed: Any) -> "MarginRequest":
        asked, words = Robustness(), {}
        if gain is not None:
            asked = replace(asked, gain=_gains(gain), is_stable_alone=_gains(gain)[0] == 0)
            words["gain_margin"] = _written(gain)
        if phase is not None:
            asked = replace(asked, phase=checks.number("phase_margin", phase))
            if not 0 <= asked.phase <= _MOST_PHASE:
                raise ProblemError(
                    f"phase_margin is {asked.phase:g}. Give degrees from 0 to {_MOST_PHASE}."
                )
            words["phase_margin"] = _written(phase)
        if speed is not None:
            asked, words["speed_margin"] = replace(asked, speed=_speeds(speed)), _written(speed)
        return cls(asked, tuple(words), ", ".join(f"{key}={text}" for key, text in words.items()))

    @property
    def goal(self) -> Robustness:
        return self.robustness.widened(_SLACK)

    @property
    def to_confirm(self) -> Robustness:
        """With room for the error of the check itself."""
        return self.robustness.widened(_MODEL_ERROR)

    @property
    def default_goals(self) -> tuple[Robustness, Robustness]:
        """With the least safe margins for those that were not given, and then those aimed at."""
        fields = (key.removesuffix("_margin") for key in self.given)
        ours = {field: getattr(self.goal, field) for field in fields}
        least = LEAST_SAFE.widened(_SLACK)
        aimed = replace(AIMED_AT.widened(_SLACK), gain=AIMED_AT.widened(_AMPLE_SLACK).gain)
        return replace(least, **ours), replace(aimed, **ours)

    @property
    def speeds_to_try(self) -> tuple[float, float]:
        (low, high), aimed = self.robustness.speed, AIMED_AT.speed
        return min(low, aimed[0]), max(high, aimed[1])

    def warn_if_fragile(self, reached: Robustness, scope: str) -> None:
        """About the margins that were left to the default."""
        shares = reached.shares_of(LEAST_SAFE.widened(_MODEL_ERROR))
        short = [key for key, share in shares.items() if share < 1 and key not in self.given]
        if short:
            keywords = [KEYWORDS[k] for k in short if k != "gain_margin" or "alone" not in short]
            where = " on some member" * bool(scope)
            other = "" if scope else ", or design for a gl.Family of the plants that you expect"
            warn(
                f"The controller is fragile{where}: {_figures(reached, short)}. Give "
                f"{', '.join(keywords)} to buy more at a higher cost{other}.",
                RobustnessWarning,
            )

    def failure(self, closest: Robustness | None, scope: str, has_order: bool) -> SolveError:
        which = "No controller" + " of this order" * has_order
        more = ", or give a higher order" * has_order
        if closest is None and scope:
            return SolveError(
                f"{which} was found that is stable on every member ({scope}). Narrow the range, "
                f"or add a sensor nearer to the actuators{more}."
            )
        if closest is None:
            return SolveError(f"{which} was found whose loop is stable. Leave order out.")
        if self.robustness.gain[0] == 0 < closest.gain[0]:
            more += ". A gain margin down to 0 needs a plant that is stable with no control"
        short = [key for key, share in closest.shares_of(self.to_confirm).items() if share < 1]
        return SolveError(
            f"{which} was found with {self.text}{f' on every member ({scope})' * bool(scope)}. At "
            f"best, {_figures(closest, [*dict.fromkeys([*self.given, *short])])}. Ask for less, or "
            f"shorten dt, or move a sensor nearer to the actuators{more}."
        )


def _figures(reached: Robustness, keys: list[str]) -> str:
    texts = {
        "gain_margin": f"its gain margin is {range_text(reached.gain)}",
        "phase_margin": f"its phase margin is {degrees_text(reached.phase)}",
        "speed_margin": f"it bears wave speeds {range_text(reached.speed)} times the model's",
        "alone": "it is unstable by itself although the plant is stable",
    }
    *others, last = (texts[key] for key in keys)
    return ", ".join([*others, "and " * bool(others) + last])


def _gains(value: Any) -> tuple[float, float]:
    ends = checks.numbers("gain_margin", value)
    if ends.size == 1 and 1 <= ends.item() <= _MOST_GAIN:
        return 1 / ends.item(), ends.item()
    if ends.shape == (2,) and 0 <= ends[0] <= 1 <= ends[1] <= _MOST_GAIN:
        return float(ends[0]), float(ends[1])
    raise ProblemError(
        f"gain_margin is {reprlib.repr(value)}. Give a factor from 1 to {_MOST_GAIN}, not "
        "decibels, or a pair (low, high) with 0 <= low <= 1 <= high."
    )


def _speeds(value: Any) -> tuple[float, float]:
    ends = checks.numbers("speed_margin", value)
    if ends.size == 1:
        ends = 1 + ends.item() * checks.numbers("speed_margin", [-1, 1])
    if ends.shape == (2,) and 1 / _MOST_SPEED <= ends[0] <= 1 <= ends[1] <= _MOST_SPEED:
        return float(ends[0]), float(ends[1])
    raise ProblemError(
        f"speed_margin is {reprlib.repr(value)}. Give a share such as 0.1 for speeds 10% off, or a "
        f"pair of factors (low, high) with {1 / _MOST_SPEED:g} <= low <= 1 <= high <= "
        f"{_MOST_SPEED}."
    )


def _written(value: Any) -> str:
    numbers = [f"{number:g}" for number in checks.numbers("a margin", value).ravel()]
    return numbers[0] if len(numbers) == 1 else f"({', '.join(numbers)})"
