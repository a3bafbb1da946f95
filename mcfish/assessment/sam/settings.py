"""The settings of SAM, under the names that the R package and `model.cfg` give them."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.settings import (
    SettingError,
    Settings,
    Span,
    refuse_unknown,
    shown,
    under_key,
    within,
)

STARTS = {
    "logFpar": -5.0,
    "logQpow": 0.0,
    "logSdLogFsta": -0.7,
    "logSdLogN": -0.35,
    "logSdLogObs": -0.35,
    "transfIRARdist": 0.05,
    "sigmaObsParUS": 0.0,
    "rec_pars": 0.0,
    "itrans_rho": 0.5,
    "logScale": 0.0,
    "sepFalpha": 0.0,
    "sepFlogitRho": 1.0,
    "sepFlogSd": -1.0,
    "predVarObs": 0.0,
    "logXtraSd": 0.0,
}
"""The parameters in the R package's order, and where it starts them."""

_LACKING = {
    "fracMixF": "heavy-tailed changes in F",
    "fracMixN": "heavy-tailed survival",
    "fracMixObs": "heavy-tailed errors",
    "stockWeightModel": "a model of stock weights",
    "catchWeightModel": "a model of catch weights",
    "matureModel": "a model of maturity",
    "mortalityModel": "a model of natural mortality",
    "logNMeanAssumption": "a bias correction in the mean of ln N",
    "initState": "a prior for the first year",
    "keyVarLogP": "indices of larval components",
}
_OF_THOSE = (
    *("keyStockWeightMean", "keyStockWeightObsVar", "keyCatchWeightMean", "keyCatchWeightObsVar"),
    *("keyMatureMean", "keyMortalityMean", "keyMortalityObsVar", "hockeyStickCurve"),
)
"""Settings that only matter to options that are refused."""
_CODES = {
    "corFlag": (0, 1, 2, 3),
    "stockRecruitmentModelCode": (0, 1, 2, 3, 61),
    "keyBiomassTreat": (-1, 0, 1, 2, 5),
    "obsCorStruct": ("ID", "AR", "US"),
    "obsLikelihoodFlag": ("LN",),
    "maxAgePlusGroup": (0, 1),
    "fixVarToWeight": (0, 1),
}

Keys = list[Annotated[int, Field(ge=-1, le=10_000)]]
"""Equal keys share a parameter, and -1 is none."""
Values = dict[str, float | list[float] | dict[str, float]]
"""By parameter: one value for all its keys, a list from key 0, or a table by key."""


def _flat(value: object) -> list[object]:
    return [x for part in value for x in _flat(part)] if isinstance(value, list) else [value]


class ForecastYear(Settings):
    """The target for one year. All but `fscale` are met by the median."""

    fscale: float | None = Field(None, ge=0)
    """A multiple of the year before's F."""
    fval: float | None = Field(None, ge=0)
    """Mean F."""
    catchval: float | None = Field(None, ge=0)
    """Catch in weight."""

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        self.exactly_one("fscale", "fval", "catchval")
        return self


class SamForecast(Settings):
    """The R package's short-term forecast."""

    targets: list[ForecastYear] = Field(min_length=1, max_length=100)
    """One for each year, from the base year on."""
    year_base: int | None = None
    """By default the model's last."""
    ave_years: Span | None = None
    """Biology past the model's years is the mean of these; by default the last five."""
    rec_years: Span | None = None
    """Recruits are drawn from these; by default the last ten."""
    overwriteSelYears: Span | None = None
    """After the base year, selection is the mean of these."""
    processNoiseF: bool = True
    deterministic: bool = False
    nosim: int = Field(1000, ge=2, le=1_000_000)
    seed: int = Field(1, ge=0)


class SamSettings(AssessmentSettings):
    method: Literal["sam"] = "sam"
    fleetNames: list[str] | None = None
    """The indices that the rows after the catch's are for. By default, all in their order."""
    minAge: int | None = Field(None, ge=0)
    """The age of the first column of keys. By default the first that is assessed."""
    maxAge: int | None = Field(None, ge=0)
    maxAgePlusGroup: list[int] | None = Field(None, min_length=1)
    """For each fleet, 1 if its oldest age counts all older fish too."""
    keyLogFsta: list[Keys] | None = None
    """The states of F. This and the other matrices have a row by fleet and a column by age."""
    corFlag: int = 2
    """Changes in F are independent (0), equally correlated (1), AR1 (2) or separable (3)."""
    keyLogFpar: list[Keys] | None = None
    """Catchabilities."""
    keyQpow: list[Keys] | None = None
    """Powers of abundance in an index."""
    keyVarF: list[Keys] | None = None
    """Standard deviations of changes in ln F."""
    keyVarLogN: Keys | None = None
    """Standard deviations of recruitment and survival, by age."""
    keyVarObs: list[Keys] | None = None
    """Standard deviations of observations."""
    obsCorStruct: list[str] | None = None
    """For each fleet, the correlation between ages: "ID", "AR" or "US"."""
    keyCorObs: list[Keys] | None = None
    """For "AR", the distance from each age to the next."""
    stockRecruitmentModelCode: int = 0
    """Random walk (0), Ricker (1), Beverton-Holt (2), constant (3) or hockey stick (61)."""
    constRecBreaks: list[int] = Field(default_factory=list)
    """For code 3, the years after which mean recruitment changes."""
    noScaledYears: int | None = Field(None, ge=0)
    keyScaledYears: list[int] = Field(default_factory=list)
    """Years whose catch is recorded only up to a factor."""
    keyParScaledYA: list[Keys] = Field(default_factory=list)
    """Those factors, with a row for each such year."""
    fbarRange: Span | None = None
    """As `fbar_ages`, which comes first."""
    keyBiomassTreat: list[int] | None = None
    """For each fleet: SSB (0), catch (1), exploitable biomass (2) or total biomass (5)."""
    obsLikelihoodFlag: list[str] | None = None
    fixVarToWeight: list[int] = Field([0], min_length=1)
    """For each fleet or for all, 1 if a weight is the observation's variance."""
    predVarObsLink: list[Keys] | None = None
    """Links of an observation's variance to its prediction."""
    keyXtraSd: list[Annotated[list[int], Field(min_length=4, max_length=4)]] = Field(
        default_factory=list
    )
    """Rows of fleet, year, age and key, for a factor on that observation's standard deviation."""
    weights: list[Annotated[list[float], Field(min_length=4, max_length=4)]] = Field(
        default_factory=list
    )
    """Rows of year, fleet, age and weight. Fleet 1 is the catch."""
    start: Values = Field(default_factory=dict)
    """Where parameters start."""
    fixed: Values = Field(default_factory=dict)
    """Parameters that are held at these values."""
    tol: float = Field(1e-9, gt=0, le=0.1)
    """A search ends when it expects nll to fall by less."""
    refit_tol: float = Field(1e-4, gt=0, le=0.1)
    """The same in a loop, where a fit starts from last year's."""
    refit_se: bool = False
    """Whether those fits check their Hessian and give standard errors, which is far slower."""
    maxit: int = Field(500, ge=1, le=1_000_000)
    """The most evaluations of the likelihood in one search."""
    forecast: SamForecast | None = None

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: object) -> Any:
        if not isinstance(table, dict):
            return table
        for key, what in _LACKING.items():
            off = (-1,) if key.startswith("key") else (0,)
            if any(value not in off for value in _flat(table.get(key, []))):
                raise SettingError(key, f"is switched on, but mcfish's SAM lacks {what}")
        table = {key: each for key, each in table.items() if key not in (*_LACKING, *_OF_THOSE)}
        refuse_unknown(table, cls.model_fields)
        for key in ("maxAgePlusGroup", "fixVarToWeight"):
            if type(table.get(key)) is int:
                table[key] = [table[key]]
        if _flat(table.get("maxAgePlusGroup"))[:1] == [0]:
            table.setdefault("plus_group", False)
        return table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, codes in _CODES.items():
            for code in _flat(getattr(self, key)):
                if code is not None and code not in codes:
                    had = ", ".join(map(shown, codes))
                    raise SettingError(key, f"mcfish's SAM lacks {shown(code)}; it has {had}")
        for key in ("keyScaledYears", "keyParScaledYA"):
            count = len(self.keyScaledYears) if self.noScaledYears is None else self.noScaledYears
            if len(getattr(self, key)) != count and self.noScaledYears != 0:
                raise SettingError(
                    key, f"has {len(getattr(self, key))} years, but {count} are scaled"
                )
        if self.constRecBreaks != sorted(set(self.constRecBreaks)):
            raise SettingError("constRecBreaks", "should be years in rising order")
        for row in self.weights:
            if row[3] <= 0 or not all(float(label).is_integer() for label in row[:3]):
                problem = "should have a whole year, fleet and age, and a weight above 0"
                raise SettingError("weights", f"{problem}, not {shown(row)}")
        for key in ("start", "fixed"):
            with under_key(key):
                refuse_unknown(getattr(self, key), STARTS)
        return self

    def mean_f_ages(self, ages: range, plus_group: bool) -> range:
        if self.fbar_ages is None and self.fbarRange is not None:
            return within(self.fbarRange, ages, "fbarRange", "the assessed ages")
        return super().mean_f_ages(ages, plus_group)
