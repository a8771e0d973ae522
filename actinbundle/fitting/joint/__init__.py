"""Fits of up to three parameters of any model, for data whose time since the start of growth is known."""
