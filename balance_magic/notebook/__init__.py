"""The magic and the panel: thin layers with no statistics of their own."""
