"""What is special to Brownie's model: nothing keeps its chances from adding up to more than 1."""

import numpy as np

from jaxring.arrays import Flags, Floats
from jaxring.errors import listed
from jaxring.families.bound import Reason, RowSummary
from jaxring.families.recovery.bound import BoundRecoveries


class BoundBrownie(BoundRecoveries):
    """As in MARK, f may exceed 1 - S."""

    constraint = (
        "the best fit gives a cohort more than a certain chance of recovery, as can happen when "
        "all its birds were recovered. Use the Seber family."
    )

    def possible(self, values: Floats) -> Flags:
        ever = self._ever_and_now(self._rates(values))[0]
        return np.all(ever[:, self.grid.ringing] < 1 + 1e-6, axis=1)

    def explain(self, confounded: Flags, structural: Flags) -> list[Reason]:
        has_age = np.array([age is not None for age in self.design.label("age")])
        by_age = structural & has_age & (self.design.label("year") != self.cohorts.last_year)
        cause = (
            "Survival at an age can be told from recovery at that age only if birds were ringed at "
            "the next age too. Add such birds, or fit Seber, which can take the reporting of the "
            "dead to be the same at several ages."
        )
        return [(by_age, cause), *super().explain(confounded, structural)]

    def remarks(self, rows: RowSummary) -> list[str]:
        rates, remarks = self.design.by_cell(rows.estimate), super().remarks(rows)
        # The last year's survival is not a parameter.
        too_many = (self.grid.reached & (rates["S"] + rates["f"] > 1 + 1e-6))[:, :-1]
        if too_many.any():
            cells = listed(self.grid.describe(tuple(cell)) for cell in np.argwhere(too_many))
            remarks.append(
                f"More birds are recovered than die in {cells}: f exceeds 1 - S. Like MARK, the "
                "Brownie family allows this; the Seber family does not."
            )
        return remarks
