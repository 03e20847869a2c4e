"""The linear problem: as the user states it, and the way from there to a system."""
