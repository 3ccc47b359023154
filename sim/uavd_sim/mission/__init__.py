"""Hours of flight in virtual time, on the daemon's own core, beside the baselines."""
