"""Discrete-time Galerkin models of a plant, and closed loops on them."""
