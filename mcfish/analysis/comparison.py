"""Estimates beside their reference: the truth, or the estimates of a control scenario."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mcfish.analysis.outputs import Variables, as_result, compared_with, labelled
from mcfish.analysis.pairing import Control, Positions, control_positions, of_control
from mcfish.analysis.results import UNCONVERGED, check_results
from mcfish.analysis.samples import sample, variables
from mcfish.core.records import Array, Status


@dataclass(frozen=True)
class Comparison:
    ds: xr.Dataset
    at: Positions | None
    """Where each scenario's control is, or None against the truth."""
    converged_only: bool
    reference_fit: bool
    """Whether the values also rest on a separate fit, made for the reference points."""

    @classmethod
    def of(
        cls, ds: xr.Dataset, control: Control | None, converged_only: bool, *, uses_points: bool
    ) -> "Comparison":
        check_results(ds)
        at = None if control is None else control_positions(ds, control)
        return cls(ds, at, converged_only, uses_points and "reference_status" in ds)

    @property
    def against(self) -> str:
        return "the truth" if self.at is None else "the control"

    @property
    def in_step(self) -> str | None:
        return None if self.at is None else "scenario"

    def sample(self, function: Callable[..., Array], *names: str) -> xr.DataArray:
        """`function` of each scenario's own variables, where its fits are usable."""
        if not self.reference_fit:
            return sample(self.ds, function, *names, converged_only=self.converged_only)
        # "Not run" is no fault here: some scenarios of a grid may need no second fit.
        unusable = (Status.FAILED, *(UNCONVERGED if self.converged_only else ()))

        def masked(status: Array, *arrays: Array) -> Array:
            return np.where(np.isin(status, unusable), np.nan, function(*arrays))

        names = ("reference_status", *names)
        return sample(self.ds, masked, *names, converged_only=self.converged_only)

    def pair(self, stem: str) -> tuple[xr.DataArray, xr.DataArray]:
        """The estimates and their reference, each NaN where it is not usable."""
        estimate = self.sample(np.asarray, f"{stem}_est")
        if self.at is None:
            return estimate, self.sample(np.asarray, f"{stem}_true")
        return estimate, of_control(estimate, self.at)

    def result(self, found: Variables, n: xr.DataArray, **coords: Any) -> xr.Dataset:
        found = found | {"n": labelled(n, f"replicates compared with {self.against}")}
        if self.reference_fit:
            (status,) = variables(self.ds, "reference_status")
            failed = (status == int(Status.FAILED)).sum("replicate")
            about = "replicates in which the fit for the reference points failed"
            found["n_reference_failed"] = labelled(failed, about)
        return as_result(self.ds, found | compared_with(self.ds, self.at), **coords)
