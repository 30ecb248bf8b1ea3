"""Frozen results, and the pipeline that makes them. `views` gives them their form."""
