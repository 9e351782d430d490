"""Risk measures by nested simulation."""

from nestpy import instruments
from nestpy._portfolio.book import Portfolio
from nestpy._portfolio.market import GBM, Heston, Market
from nestpy._portfolio.position import Position

__all__ = [
    "GBM",
    "Heston",
    "Market",
    "Portfolio",
    "Position",
    "instruments",
]
