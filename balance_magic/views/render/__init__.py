"""Documents as text, HTML, LaTeX and Word, and their pictures.

A renderer knows the blocks of `document` and nothing of statistics. It escapes all text, so users' names stay text.
"""
