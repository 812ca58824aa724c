"""A fitted series at a finite β, and what it misses of the full theory.

The errors of the sums come from the full covariance of the E_n. A scan of β0 finds the values that
agree with the Monte Carlo, once up to a term in Λ^D and once exactly. The scan keeps the matching
order and the covariance of the true β0, and does not add the χ² of the volume fit.
"""
