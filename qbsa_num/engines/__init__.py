"""The integrators. Each has `solve(problem, settings)`, with the types of `base`."""
