"""The built-in processes, one a file. Importing one lets a market file name it."""

from nestpy._market.processes.gbm import GBM as GBM
from nestpy._market.processes.heston import Heston as Heston

DEFAULT = GBM  # For an asset whose table names no model.
