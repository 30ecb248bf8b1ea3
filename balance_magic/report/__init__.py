"""The check and its frozen results. `views` gives them their form.

`pipeline` reads a frame into contrasts, `stages` takes each from its space to its tests, and `report` wraps the
outcome. `overall`, `explain` and `compare` answer further questions from the same stages.
"""
