"""EVS-SOC-LIN and EVS-SOC-GLIN (Schaden et al., 2021): car parks with SoC-dependent power."""

from baselines.schaden.concave import lin, lin_cuts
from baselines.schaden.general import glin, glin_cuts

__all__ = ["glin", "glin_cuts", "lin", "lin_cuts"]
