"""From a budget or a goal to a plan: the runs that buy most in the final fit."""
