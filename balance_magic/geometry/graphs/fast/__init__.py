"""Approximate graphs, for `search="fast"`.

The points are rounded to a `grid`. On it `cells` finds each point's near neighbours, by `product_scan` or its compiled
equal in `native`, and `near_lists` sorts them by their true keys. `near_graphs` applies the exact definitions to those
lists, with spanning trees from `list_forest`.

Lists are longer than 16 for CrossNN beyond k = 12 and CrossMST beyond k = 6. For Manhattan distances they are picked
from three times as many Euclidean neighbours. Where the listed edges leave clusters apart, one random node stands for
each, and the same search joins these. The compiled scan serves from 30,000 nodes. Every node is also compared with
every centre, which would outweigh the rest only beyond a few million nodes.

faiss is not used: it would add 70 MB to an installation, and its floating-point products would not assure the same
graph for any number of threads.
"""
