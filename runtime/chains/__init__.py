"""The Markov chains of the series and of hybrid Monte Carlo, and the job that carries one out."""
