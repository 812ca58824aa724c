"""From histories to means: the thermalisation cut, autocorrelations and errors."""
