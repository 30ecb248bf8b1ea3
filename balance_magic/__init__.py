from ._errors import BalanceError
from .stats.arrays import cross_mst, cross_nn
