"""The CJS and Burnham families."""

from jaxring.checks.year_scores import YearByYear
from jaxring.data.captures import Captures, captures_and_deaths, live_captures
from jaxring.data.live import HistoryData
from jaxring.data.releases import DEAD, RECAPTURED
from jaxring.design.fixed import Fixed
from jaxring.engine.space import Link
from jaxring.families import live
from jaxring.families.live.bound import Mathematics
from jaxring.families.live.family import LiveFamily
from jaxring.families.unequal import options_of_classes
from jaxring.likelihoods import live as likelihoods
from jaxring.likelihoods import states
from jaxring.likelihoods.paths import AsPooled


class CJS(LiveFamily):
    """Apparent survival from live recaptures (Cormack 1964, Jolly 1965, Seber 1965).

    A bird survives an interval and stays in the study area with probability phi, and is then
    caught with probability p. Histories have a character for each occasion (LLLL).

    A bird that is released at occasion t is next caught at u + 1 with the chance

        q[t] ... q[u - 1] phi[u] p[u + 1],  where q[t] = phi[t] (1 - p[t + 1])

    Where birds differ for life, any formula may name ``mixture`` for hidden classes of birds, or
    ``random(bird)`` for a normal effect. A formula that is left out is supplied, as for `Seber`.

    Args:
        phi: The formula for apparent survival. ``new`` is 1 in a bird's first interval.
        p: The formula for recapture, whose age and year are those of its own occasion.
            ``caught`` is 1 if the bird was caught at the occasion before.
        transients: With a formula, this share of the newly marked birds only passes through, and
            phi is that of the others (Pradel et al. 1997). It leaves out any that are marked young.
        pi: The formula for the shares of the classes, if any formula names ``mixture``.
        mixtures: How many such classes there are. By default 2.
        nodes: Those of the quadrature for ``random(bird)``. By default 101, or 25 for two effects.
        age_classes: As for `Seber`.
        fixed: As for `Seber`.
        link: As for `Seber`.

    Examples:
        >>> counts = {"111": 30, "110": 42, "101": 14, "100": 114, "011": 61, "010": 89}
        >>> data = jr.read_histories(pd.DataFrame(counts.items(), columns=["ch", "freq"]))
        >>> jr.fit(jr.CJS(), data).estimates["estimate"].round(2).tolist()
        [0.56, 0.69]
    """

    _mathematics = Mathematics(
        kinds=(RECAPTURED,),
        survival="phi",
        chances=likelihoods.cjs_chances,
        for_checks=YearByYear(likelihoods.cjs_in_one_year),
        of_releases=AsPooled(likelihoods.cjs),
        on_grid=likelihoods.cjs_on_grid,
        anchors=(("phi",), ("p",)),
        as_states=states.CJS(),
    )

    def __init__(
        self,
        phi: str | None = None,
        p: str | None = None,
        *,
        transients: str | None = None,
        pi: str | None = None,
        mixtures: int | None = None,
        nodes: int | None = None,
        age_classes: int = 2,
        fixed: Fixed | None = None,
        link: Link = "logit",
    ) -> None:
        formulas = {"phi": phi, "p": p, "transients": transients, "pi": pi}
        options = options_of_classes(mixtures, nodes)
        super().__init__(live.CJS, formulas, age_classes, fixed, link, **options)

    def _captures(self, data: HistoryData) -> Captures:
        return live_captures(data)


class Burnham(LiveFamily):
    """Survival and fidelity from live recaptures and dead recoveries together (Burnham 1993).

    A bird survives an interval with probability S, and if it dies is reported with probability r,
    wherever it is. A survivor stays in the study area with probability F, or else leaves for good.
    One that is there is caught with probability p. Histories have a pair for each occasion (LDLD).

    A formula that is left out is supplied, as for `Seber`.

    Args:
        S: The formula for survival.
        p: The formula for recapture, as for `CJS`.
        r: The formula for the reporting of the dead.
        F: The formula for fidelity.
        pi: As for `CJS`.
        mixtures: As for `CJS`.
        nodes: As for `CJS`.
        age_classes: As for `Seber`.
        fixed: As for `Seber`.
        link: As for `Seber`.

    Examples:
        >>> counts = {"1000": 540, "1100": 60, "1001": 25, "1010": 230, "1011": 15}
        >>> data = jr.read_histories(pd.DataFrame(counts.items(), columns=["ch", "freq"]))
        >>> jr.fit(jr.Burnham(fixed={"F": 1}), data).estimates["estimate"].round(2).tolist()
        [0.71, 0.4, 0.23, 1.0]
    """

    _mathematics = Mathematics(
        kinds=(RECAPTURED, DEAD),
        survival="S",
        chances=likelihoods.burnham_chances,
        for_checks=likelihoods.burnham_after_release,
        of_releases=likelihoods.burnham,
        on_grid=None,
        anchors=(("S", "p"), ("r", "p")),
        as_states=states.Burnham(),
    )

    def __init__(
        self,
        S: str | None = None,
        p: str | None = None,
        r: str | None = None,
        F: str | None = None,
        *,
        pi: str | None = None,
        mixtures: int | None = None,
        nodes: int | None = None,
        age_classes: int = 2,
        fixed: Fixed | None = None,
        link: Link = "logit",
    ) -> None:
        formulas = {"S": S, "p": p, "r": r, "F": F, "pi": pi}
        options = options_of_classes(mixtures, nodes)
        super().__init__(live.BURNHAM, formulas, age_classes, fixed, link, **options)

    def _captures(self, data: HistoryData) -> Captures:
        return captures_and_deaths(data)
