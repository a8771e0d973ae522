"""`fit` and `fit_velocity` on synthetic data of random bundles: how often their intervals hold the truth."""
