"""From a stated problem to its `System`, in characteristic variables."""
