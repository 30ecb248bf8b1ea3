"""How results look.

`content` words a result as a `document` of blocks, `render` turns those into text, HTML, LaTeX or Word, and `dispatch`
joins the two.
"""
