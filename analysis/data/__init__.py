"""What every later room speaks of: ensembles, observables, histories, means and their origins."""
