"""The sizes past which a plant is refused at once, before it can exhaust the memory."""

from .._base.errors import ProblemError

#: A coupling that varies is sampled as n×n matrices at some thousand points.
MAX_COMPONENTS = 128
#: Of actuators, of segments, and of each other list. Patches are held as segments × actuators.
MAX_ITEMS = 1000
#: Components times segments. Each has two unknowns at degree 1, and a solve takes 6000.
MAX_CHANNELS = 3000


def refuse_too_many(name: str, count: int) -> None:
    if count > MAX_ITEMS:
        raise ProblemError(
            f"{name} has {count} entries, over the limit of {MAX_ITEMS}. Merge some of them."
        )


def refuse_too_large(components: int, segments: int) -> None:
    if components > MAX_COMPONENTS:
        raise ProblemError(
            f"There are {components} components, over the limit of {MAX_COMPONENTS}. Lump some "
            "of them together. (A profile along x is a function f(x), not a list of components.)"
        )
    most = min(MAX_ITEMS, MAX_CHANNELS // components)
    if segments > most:
        raise ProblemError(
            f"The actuators, breakpoints, readings and jumps cut the length into {segments} "
            f"segments, over the limit of {most} for {components} component(s). Use fewer."
        )
