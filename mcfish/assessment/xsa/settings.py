"""XSA's settings. They keep FLXSA's names and defaults, with `_` for `.`."""

from typing import Literal

from pydantic import Field

from mcfish.assessment.settings import AssessmentSettings
from mcfish.assessment.small_catches import SmallCatch


class XsaSettings(AssessmentSettings):
    method: Literal["xsa"] = "xsa"
    tol: float = Field(1e-9, ge=0)
    """Limit on the mean squared change in the last year's F over two iterations."""
    maxit: int = Field(30, ge=1, le=1_000_000)
    min_nse: float = Field(0.3, ge=0)
    """Floor on the standard error of each estimate from a fleet."""
    fse: float = Field(0.5, ge=0)
    """Standard error given to F shrinkage; 0 removes it."""
    rage: int = Field(0, ge=-1, le=1_000_000)
    """Ages up to this have catchability that depends on stock size, and N shrinkage."""
    qage: int = Field(10, ge=0, le=1_000_000)
    """Older ages take this age's catchability."""
    shk_n: bool = True
    shk_f: bool = True
    shk_yrs: int = Field(5, ge=0, le=1_000_000)
    shk_ages: int = Field(5, ge=0, le=1_000_000)
    window: int = Field(100, gt=5)
    """Has no effect, as in FLXSA."""
    tsrange: int = Field(20, ge=1, le=1_000_000)
    """Length of the time taper in years. Older index values are not used."""
    tspower: float = Field(3.0, ge=0)
    vpa: bool = False
    """True solves the catch equation exactly; false uses Pope's approximation."""
    start_floor: SmallCatch = "auto"
    """The fewest survivors that a cohort starts from. FLXSA has 1."""
