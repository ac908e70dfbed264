"""Making every fit that a request asks for, and gathering them in a result with its warnings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import pandas as pd
import xarray as xr

from whaletrials.errors import Names, choose
from whaletrials.files.rows import runs_of
from whaletrials.fitting.diagnostics import with_fit_check
from whaletrials.results.result import Result
from whaletrials.running.store import Arrays
from whaletrials.studies.gray.rangewide import side_fits, statements
from whaletrials.studies.gray.rangewide.areas import STOCKS
from whaletrials.studies.gray.rangewide.inputs import Inputs
from whaletrials.studies.gray.rangewide.planning import Plan, RangewideOptions
from whaletrials.studies.gray.rangewide.side_fits import Doubling
from whaletrials.studies.gray.rangewide.summary import Fitted, summarise_refits
from whaletrials.trials.statistics import Rows, row
from whaletrials.trials.study import Fits

_Part = TypeVar("_Part", xr.Dataset, xr.DataArray)

VARIANTS = ["constant catches"]
_NOTABLE_UNMET_CATCH = 0.5  # Whales.


@dataclass(frozen=True, eq=False, kw_only=True)
class Assessment:
    """All the fits of a request.

    Attributes:
        request: what was asked for.
        fits: each case at its best minimum, by name.
        readings: the first case, fitted under each other reading of the paper.
        doublings: the refits with a carrying capacity doubled.
        refits: the fits to simulated data, by the case that they were simulated from.
        verdicts: a row for each of the paper's statements.
    """

    request: Plan
    fits: dict[str, Fitted]
    readings: dict[str, Fitted]
    doublings: list[Doubling]
    refits: dict[str, Arrays]
    verdicts: pd.DataFrame

    @classmethod
    def of(cls, request: Plan) -> "Assessment":
        """Make the fits of a `request`, and test the paper's statements on them."""
        fits = side_fits.fit_each(request, request.likelihoods, "Cases")
        first_case = next(iter(fits.values())).model.case
        readings = side_fits.fit_other_readings(request, first_case)
        doublings = side_fits.double_each_capacity(fits, request.seed)
        return cls(
            request=request,
            fits=fits,
            readings=readings,
            doublings=doublings,
            refits=side_fits.refit_to_simulated_data(request, fits),
            verdicts=statements.verdicts(fits, doublings, readings),
        )

    def project(self, variants: Names, options: RangewideOptions) -> Result:
        """The result of the same fits with another future.

        Args:
            variants: "all", or the only one, which is "constant catches".
            options: the years and the catches of that future.
        """
        choose("variant", variants, VARIANTS)
        replanned = options.planned(self.request.inputs, list(self.fits), self.request.replicates)
        fits = {}
        for case, fitted in self.fits.items():
            fits[case] = replace(fitted, likelihood=replanned.likelihoods[case])
        return replace(self, fits=fits).result()

    def result(self) -> Result:
        """The statistics, trajectories, tables and warnings of the fits and their projection."""
        rows = []
        for fitted in self.fits.values():
            rows += fitted.rows()
        bands = {}
        for case, refits in self.refits.items():
            refit_rows, bands[case] = summarise_refits(self.fits[case], refits)
            rows += refit_rows
        for doubling in self.doublings:
            rows += doubling.rows()
        for reading, fitted in self.readings.items():
            rows += side_fits.rows_of_reading(reading, fitted)
        rows += self._rows_of_statements()
        statistics = pd.DataFrame(rows)[["case", "stock", "statistic", "value", "mc_error"]]

        observed = pd.concat([fitted.data.assign(case=case) for case, fitted in self.fits.items()])
        result = Result(statistics, self._dataset(bands, observed)).extended(
            warnings=self._warnings(), observed=observed, statements=self.verdicts.reset_index()
        )
        residuals = pd.concat([fitted.residuals for fitted in self.fits.values()])
        return with_fit_check(result, residuals)

    def _rows_of_statements(self) -> Rows:
        """For each statement that was tested, whether it holds in every case."""
        tested = self.verdicts[self.verdicts["tested"] > 0]
        always_holds = tested["held"] == tested["tested"]
        return [row(f"holds_{name}", holds) for name, holds in always_holds.items()]

    def _dataset(self, bands: dict[str, xr.DataArray], observed: pd.DataFrame) -> xr.Dataset:
        data = _by_case({case: fitted.trajectories() for case, fitted in self.fits.items()})
        data = data.reindex(stock=[stock for stock in STOCKS if stock in data["stock"]])
        if bands:
            data["refit_mature_females"] = _by_case(bands)
        data["start_objective"] = (
            ("case", "start"),
            [fitted.search.start_objectives for fitted in self.fits.values()],
            {"long_name": "Objective where a start ended"},
        )
        _add_table(data, "datum", observed)
        _add_table(data, "statement", self.verdicts)
        data = data.assign_coords(statement=self.verdicts.index.to_numpy(str))
        return data.assign_attrs(plot="mature_females", headline="abundance_2012 depletion_2012")

    def _side_fits_converged(self, case: str) -> bool:
        """Whether every fit of a case with a K doubled, or under another reading, converged."""
        converged = [doubling.converged for doubling in self.doublings if doubling.case == case]
        for fitted in self.readings.values():
            if fitted.model.case.name == case:
                converged.append(bool(fitted.search.converged))
        return all(converged)

    def _warnings(self) -> Iterator[str]:
        inputs = self.request.inputs
        stand_ins = _stand_ins(inputs)
        if stand_ins:
            yield f"Stand-ins for data that the paper does not print: {'; '.join(stand_ins)}."

        cases_by_doubt: dict[str, list[str]] = {}
        for case, fitted in self.fits.items():
            for doubt, applies in self._doubts(fitted).items():
                cases = cases_by_doubt.setdefault(doubt, [])
                if applies:
                    cases.append(case)
        for doubt, cases in cases_by_doubt.items():
            if cases:
                yield doubt.format(", ".join(cases))

    def _doubts(self, fitted: Fitted) -> dict[str, bool]:
        """Each warning, with a place for the names of its cases, and whether it applies to this fit."""
        case = fitted.model.case
        return {
            "These cases are illustrations only: {}. Without the catches that depleted it, the Western "
            "stock's history, carrying capacity and future mean nothing.": (
                fitted.inputs.is_illustration(case)
            ),
            "The best fit did not converge in {}. Try more starts.": not fitted.search.converged,
            "Only one start reached the best fit in {}. Try more.": fitted.starts_at_best == 1,
            "A side fit of {} did not converge: K may look too well bounded.": (
                not self._side_fits_converged(case.name)
            ),
            "In {} the stocks could not yield all the past catches.": (
                fitted.unmet_catch > _NOTABLE_UNMET_CATCH
            ),
            "In {} the future catches exhaust the whales.": (
                fitted.unmet_future_catch > _NOTABLE_UNMET_CATCH
            ),
            "Some removals are in areas with no whales under {}, and are left out there.": (
                fitted.catch_left_out + fitted.bycatch_left_out > 0
            ),
        }


def assess(request: Plan) -> Fits:
    """Fit and project each case of a `request`, test the paper's statements, and refit to simulated data."""
    assessment = Assessment.of(request)

    def projector(_: Fits, variants: Names, **options: object) -> Result:
        choose("variant", variants, VARIANTS)  # A wrong variant is named before a wrong option.
        return assessment.project(variants, RangewideOptions.given(**options))

    result = assessment.result()
    return Fits(result.statistics, result.data, projector=projector)


def _stand_ins(inputs: Inputs) -> list[str]:
    """Each stand-in that is in use, and how to replace it."""
    stand_ins = []
    if not inputs.has_western_catches:
        stand_ins.append("western catches are zero (give western_catches)")
    if inputs.stand_in_bycatch:
        stand_ins.append("bycatch is that of the IWC's 2012 PCFG trials (give bycatch)")
    if inputs.stand_in_years:
        years = runs_of(list(inputs.stand_in_years))
        stand_ins.append(f"the northern catch in {years} is 127 a year (extend catches)")
    return stand_ins


def _by_case(parts: dict[str, _Part]) -> _Part:
    """The arrays of several cases as one. A stock that a case lacks is nan there."""
    return xr.concat(list(parts.values()), pd.Index(list(parts), name="case"), join="outer")


def _add_table(data: xr.Dataset, dimension: str, table: pd.DataFrame) -> None:
    """Keep each column of a table as a variable along a dimension, and named after both."""
    for name, column in table.items():
        is_numeric = column.dtype.kind in ("i", "f")
        values = column.to_numpy() if is_numeric else column.to_numpy(str)
        data[f"{dimension}_{name}"] = dimension, values, {"long_name": f"{dimension}: {name}"}
