"""The magic and the panel: thin layers with no statistics of their own.

`magic` has `command` read its line, and returns a report or a `panel`. A change in the panel's `layout` goes to the
`updater`, whose job, run by the `runner`, asks the `workbench` for a report and `tabs` for the open tab's content.
The `screen` shows them, and keeps the `stored` copy that is saved with the notebook.
"""
