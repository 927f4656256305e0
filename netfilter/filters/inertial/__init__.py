"""The attitude filter for inertial sensors, whose step is one compiled kernel."""
