"""Arrays in, frozen results out. Nothing here imports pandas, matplotlib or IPython."""
