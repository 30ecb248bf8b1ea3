"""The experiments of Chen and Small's paper, run with this package's own code.

Each takes a seed, `rng`, and any `concurrent.futures.Executor`, which changes the speed but not the numbers. A
``ProcessPoolExecutor`` is the faster for many trials; for Dask, pass ``client.get_executor()``.
"""

from ._experiments import matching_effect, power_table, pvalue_accuracy, standardized_differences

__all__ = ["matching_effect", "power_table", "pvalue_accuracy", "standardized_differences"]
