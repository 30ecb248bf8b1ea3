"""Approximate graphs, for `search="fast"`.

The points are rounded to a `grid`. On it `cells` finds each point's near neighbours, by `product_scan` or its compiled
equal in `native`, and `near_lists` sorts them by their true keys. `near_graphs` applies the exact definitions to those
lists, with spanning trees from `list_forest`.
"""
