"""Hamiltonian chains on a Cholesky factor of the state, up to where they are tuned. Both samplers use them.

`chart` and `target` give the density and its force, and `hamiltonian` a transition. `warm_up` tunes it on
each of the `peaks`, which the `ends` of annealed chains show, for chains in `groups`.
"""
