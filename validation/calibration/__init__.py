"""Every stated error against a better route, on random models: `make calibrate`."""
