"""The rates of catastrophe and rescue, fitted to filaments that grow freely."""
