"""Many runs from one plan, on this machine or on SLURM."""
