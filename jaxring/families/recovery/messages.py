"""What the recovery families can tell a ringer about a fit."""

import numpy as np

from jaxring.arrays import Flags
from jaxring.data.cohorts import Cohorts
from jaxring.design.layout import Design
from jaxring.families.bound import Assumption

# After a year with so many recoveries, even short-lived birds should give some more.
_SUDDEN_END = 8
CONSTANT_REPORTING = Assumption(
    "r",
    "reporting_by_year",
    "Without numbers ringed, survival is estimated on the assumption that reporting does not "
    "change over the years or with age, and the data cannot check that. If reporting fell by 2% a "
    "year, survival is about 2% too low. Give the numbers ringed if you can.",
)


def causes_of_confounding(
    design: Design, confounded: Flags, cohorts: Cohorts, conditional: bool
) -> list[tuple[Flags, str]]:
    """The well-known ways in which a recovery model asks too much, as far as they apply."""
    label = design.label
    survival = label("parameter") == "S"
    by_age = np.array([age is not None for age in label("age")])
    last_year = confounded & (label("year") == cohorts.last_year)
    ringed_at = cohorts.ring_age if cohorts.ringed is None else cohorts.ring_age[cohorts.ringed > 0]
    causes = []
    if conditional and np.any(confounded & (label("parameter") == "r")):
        cause = (
            "Without numbers ringed, only the ages at which birds were found are known, and a "
            "change in reporting alters those just as a change in survival would. Give the "
            "numbers ringed, or keep r constant."
        )
        return [(confounded, cause)]
    if conditional:
        cause = (
            "Without numbers ringed, survival shows only in how a cohort's recoveries are spread "
            "over the years, and the last year has no later one to be compared with. Give the "
            "numbers ringed, or let the last years share a value."
        )
        return [(last_year, cause)]
    first_year_hidden = np.any(confounded & survival & (label("age") == 0))
    if np.all(ringed_at == 0) and first_year_hidden and np.any(confounded & ~survival & by_age):
        adults = survival & (label("age") == max(label("age")[by_age]))
        spared = " Adult survival is unaffected." if np.any(adults & ~confounded) else ""
        cause = (
            "First-year survival is hidden because only young birds were ringed, and reporting "
            f"differs by age.{spared} Add birds ringed as adults, or fix one reporting rate."
        )
        causes.append((confounded & by_age & ~(adults & last_year), cause))
    if np.any(last_year & survival) and np.any(last_year & ~survival):
        cause = (
            "In the last year, few deaths well reported look the same as many deaths poorly "
            "reported: only later recoveries could tell them apart. Let the last two years share "
            "a reporting rate, or fix it."
        )
        causes.append((last_year, cause))
    return causes


def remarks(cohorts: Cohorts) -> list[str]:
    """Signs that the data are not what they should be."""
    found = []
    ringed_in = cohorts.ring_year[cohorts.cohort]
    if np.all(cohorts.recovery_year == ringed_in) and np.any(ringed_in < cohorts.last_year):
        found.append(
            "Every recovery falls in its bird's ringing year, so no bird is known to have "
            "survived a year. Check that recovery_year is the year of recovery."
        )
    latest = int(cohorts.recovery_year.max())
    count = cohorts.count[cohorts.recovery_year == latest].sum()
    if latest < cohorts.last_year and count >= _SUDDEN_END:
        found.append(
            f"{count:,.10g} birds were recovered in {latest}, and none from then to "
            f"{cohorts.last_year}, the last year of the data. If observation ended in {latest}, "
            "survival is biased: fit these data alone, with that last year."
        )
    return found
