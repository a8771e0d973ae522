"""The one engine behind `fit` and `fit_velocity`: from data and a sampled model to a posterior."""
