"""k-NN graphs and k-MSTs on the nodes of a `Space`.

An edge's *key* is its length (squared, if Euclidean) rounded to about nine digits, so that lengths which differ
by rounding alone are equal. Edges are ordered by (key, smaller node, larger node). That order is total, so the
k-MST is unique and every back end must return the same one.

- `dense` looks at all keys. It serves small samples and distance matrices, and is the others' oracle.
- `blocks`, `levels` and the k-d tree in `native` are `Search`es: they list each node's nearest neighbours, and find a
  component's shortest way out. `neighbours` and `boruvka` build the graphs from any, in memory linear in the nodes.
- `kruskal` grows many trees at once.
- `fast` is the one that is not exact.

`builder` chooses among them by the guesses in `cost`:

- `dense` up to 400 nodes, or 2,500 with a factor that `levels` would take;
- `levels` for a factor of 64 levels or more, with up to 24 other columns and no huge level;
- `blocks`, whose products are rechecked in double precision, up to 25,000 nodes (10,000 for Manhattan distances, and as
  few as 6,000 for a larger k);
- beyond that the k-d tree, unless a probe shows that it would scan too many points, or numba cannot compile it.
"""
