"""What all bound models of birds that are released again share."""

from collections.abc import Sequence

from jaxring.arrays import Floats
from jaxring.checks.verdicts import Check
from jaxring.data.releases import DEAD
from jaxring.errors import listed
from jaxring.families.base import Specification
from jaxring.families.cohorts.advice import Advice
from jaxring.families.cohorts.along_paths import BoundAlongPaths
from jaxring.families.cohorts.odd_runs import Gap
from jaxring.families.live.idle import check_idle
from jaxring.families.live.occasions import Occasions

_RATE_OF = {DEAD: "r", "resighted": "R"}
_ENCOUNTERS = {"p": "recaptures", "r": "deaths", "R": "resightings"}


class BoundReleases(BoundAlongPaths):
    """The observed cells are an m-array: where each release's birds were next met."""

    grid: Occasions

    @property
    def has_states(self) -> bool:
        """Whether each kind of recapture is that of one state."""
        return "psi" in self.roles

    def check_of_effort(
        self, expected: Floats, inflation: float, asked: Specification
    ) -> list[Check]:
        return check_idle(self, expected, inflation, asked)

    def rates_of_kinds(self) -> list[str]:
        return [_RATE_OF.get(kind, "p") for kind in self.cohorts.kinds]

    def on_gaps(self, gaps: Sequence[tuple[str, Gap]], advice: Advice) -> str:
        for rate, gap in gaps:
            if not gap.of_cohorts and rate in advice.formulas:
                advice.add(rate, "year", instead_of=("trend", "Time"))
        findings = listed(_where(gap, rate, self.grid) for rate, gap in gaps)
        message = (
            f"Some encounters are impossibly few or many: {findings}. Recaptures are often "
            "reported in only some years, or by only some sites, and that biases survival. Check "
            f"for missing records, and write a dot where nobody searched. {advice.model()}"
        )
        return message.strip()


def _where(gap: Gap, rate: str, grid: Occasions) -> str:
    later = int(rate == "p" and not gap.of_cohorts)
    first, last = grid.name_of(gap.first + later), grid.name_of(gap.last + later)
    years = f"{first}-{last}" if last > first else str(first)
    whose = "of birds released in" if gap.of_cohorts else "in"
    return (
        f"{gap.found:,.0f} {_ENCOUNTERS[rate]} {whose} {years}, where the other "
        f"years lead one to expect {gap.due:,.0f}"
    )
