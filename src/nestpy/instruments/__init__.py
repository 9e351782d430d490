"""The contracts that a `Position` can hold.

Times are in years from today, ``option_type`` is ``"call"`` or ``"put"``, and a payoff is for one
unit and paid at maturity unless it says otherwise. Below, w is 1 for a call and -1 for a put.
"""

from nestpy._base.names import publish as _publish
from nestpy.instruments._american import American as American
from nestpy.instruments._american import Bermudan as Bermudan
from nestpy.instruments._asian import Asian as Asian
from nestpy.instruments._autocallable import Autocallable as Autocallable
from nestpy.instruments._barrier import Barrier as Barrier
from nestpy.instruments._cliquet import Cliquet as Cliquet
from nestpy.instruments._credit import CDS as CDS
from nestpy.instruments._credit import Tranche as Tranche
from nestpy.instruments._european import Digital as Digital
from nestpy.instruments._european import European as European
from nestpy.instruments._instrument import Instrument as Instrument
from nestpy.instruments._linear import Forward as Forward
from nestpy.instruments._linear import Stock as Stock
from nestpy.instruments._lookback import Lookback as Lookback
from nestpy.instruments._path_payoff import PathPayoff as PathPayoff
from nestpy.instruments._rainbow import Basket as Basket
from nestpy.instruments._rainbow import BestOf as BestOf
from nestpy.instruments._rainbow import WorstOf as WorstOf
from nestpy.instruments._rates import Bond as Bond
from nestpy.instruments._rates import Cap as Cap
from nestpy.instruments._rates import Floor as Floor
from nestpy.instruments._rates import Swap as Swap
from nestpy.instruments._swaption import Swaption as Swaption

__all__ = sorted(name for name in globals() if not name.startswith("_"))
_publish(__name__, __all__)
