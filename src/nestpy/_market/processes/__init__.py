"""The built-in processes, one a file. Importing one lets a market file name it."""

from nestpy._market.processes.credit import Credit as Credit
from nestpy._market.processes.gbm import FX as FX
from nestpy._market.processes.gbm import GBM as GBM
from nestpy._market.processes.heston import Heston as Heston
from nestpy._market.processes.hull_white import HullWhite as HullWhite
from nestpy._market.processes.merton import Merton as Merton
from nestpy._market.processes.zero_curve import ZeroCurve as ZeroCurve

DEFAULT = GBM  # For an asset whose table names no model.
