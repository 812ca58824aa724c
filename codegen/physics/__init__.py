"""The physics, in SymPy: models, actions, observables, integrators and the running coupling."""
