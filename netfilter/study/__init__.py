"""Running an experiment, scoring it, storing it, sweeping it and fitting it."""
