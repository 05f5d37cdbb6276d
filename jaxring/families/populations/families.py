"""The families Pradel, POPAN, Closed and Robust."""

from collections.abc import Mapping
from typing import Any, Literal

from jaxring.design.fixed import Fixed, parse_key
from jaxring.errors import InputError, listed
from jaxring.families import populations
from jaxring.families.populations.family import PopulationFamily
from jaxring.families.unequal import options_of_classes

Likelihood = Literal["huggins", "full"]


class Pradel(PopulationFamily):
    """The growth of a population, and the parts that survival and recruitment play (Pradel 1996).

    In a unit of time, each bird leaves phi survivors and f recruits. Growth is their sum, and
    seniority is the share of survivors in that. All three are reported, whichever has the formula.

    With U[t] the unmarked birds, of which there is 1 at first, and N[t] all birds,

        U[t + 1] = U[t] (1 - p[t]) phi[t] + N[t] f[t]

    First captures are in proportion to U[t] p[t], and what follows them is as in `CJS`. Birds that
    are marked young join the population when they are next caught.

    Args:
        phi: The formula for apparent survival.
        p: The formula for capture, which may name ``caught``, ``mixture`` and ``random(bird)``. By
            default it has a trend, as a change in capture could otherwise pass for growth.
        f: The formula for the log of recruitment.
        growth: In place of that, the formula for the log of growth.
        seniority: In place of either, the formula for seniority.
        transients: With a formula, this share of the birds that are there at an occasion only
            passes through. The other rates are then those of the residents.
        pi: As for `CJS`.
        mixtures: As for `CJS`.
        nodes: As for `CJS`.
        losses: With ``"pradel"``, birds that were not released are treated as in MARK's Pradel
            types, which overstates growth. By default they are as in Link and Barker (2005).
        fixed: As for `Seber`.

    Examples:
        >>> counts = {"111": 30, "110": 42, "101": 14, "100": 114, "011": 61, "010": 89, "001": 130}
        >>> data = jr.read_histories(pd.DataFrame(counts.items(), columns=["ch", "freq"]))
        >>> fit = jr.fit(jr.Pradel(phi="~ 1", p="~ 1", f="~ 1"), data)
        >>> fit.estimates[["parameter", "estimate"]].round(2)
           parameter  estimate
        0        phi      0.57
        1          p      0.68
        2          f      0.50
        3     growth      1.07
        4  seniority      0.53
    """

    _kind = "open"

    def __init__(
        self,
        phi: str | None = None,
        p: str | None = None,
        f: str | None = None,
        *,
        growth: str | None = None,
        seniority: str | None = None,
        transients: str | None = None,
        pi: str | None = None,
        mixtures: int | None = None,
        nodes: int | None = None,
        losses: Literal["link_barker", "pradel"] = "link_barker",
        fixed: Fixed | None = None,
    ) -> None:
        forms = {"f": f, "growth": growth, "seniority": seniority}
        given = [name for name, text in forms.items() if text is not None or name in _fixed(fixed)]
        if len(given) > 1:
            raise InputError(
                f"{listed(given)} say the same thing in different ways. Give a formula or a fixed "
                "value to only one of them: the others are reported too."
            )
        form = given[0] if given else "f"
        formulas = {"phi": phi, "p": p, form: forms[form], "transients": transients, "pi": pi}
        options = options_of_classes(mixtures, nodes) | _chosen(
            "losses", losses, "link_barker", "pradel"
        )
        super().__init__(populations.PRADEL, formulas, fixed, options)


class POPAN(PopulationFamily):
    """The numbers of an open population (Schwarz and Arnason 1996).

    Of the N birds that are there at any occasion, the share pent[t] has entered just before
    occasion t. With U[t] the unmarked birds,

        U[t + 1] = U[t] (1 - p[t]) phi[t] + N pent[t + 1]

    First captures are a multinomial of N birds with the means U[t] p[t], and what follows them is
    as in `CJS`. The fit also gives ``N_alive`` at each occasion, and ``N_gross``, which adds to N
    the birds that came and went between two occasions.

    Args:
        phi: The formula for apparent survival.
        p: The formula for capture, as for `Pradel`.
        pent: The formula for the log odds of each later share of entries against the first.
        N: The groups that each have a number of their own, beside any that another formula names.
            By default all the groups of the data have.
        pi: As for `CJS`.
        mixtures: As for `CJS`.
        nodes: As for `CJS`.
        fixed: As for `Seber`.

    Examples:
        >>> counts = {"111": 30, "110": 42, "101": 14, "100": 114, "011": 61, "010": 89, "001": 130}
        >>> data = jr.read_histories(pd.DataFrame(counts.items(), columns=["ch", "freq"]))
        >>> fit = jr.fit(jr.POPAN(phi="~ 1", p="~ 1"), data)
        >>> fit.estimates.query("parameter == 'N_alive'")["estimate"].round().tolist()
        [287.0, 327.0, 332.0]
    """

    _kind = "open"

    def __init__(
        self,
        phi: str | None = None,
        p: str | None = None,
        pent: str | None = None,
        N: str | None = None,
        *,
        pi: str | None = None,
        mixtures: int | None = None,
        nodes: int | None = None,
        fixed: Fixed | None = None,
    ) -> None:
        formulas = {"phi": phi, "p": p, "pent": pent, "N": N, "pi": pi}
        super().__init__(populations.POPAN, formulas, fixed, options_of_classes(mixtures, nodes))


class Closed(PopulationFamily):
    """The number of birds in a population that none joins or leaves (Otis et al. 1978).

    With Q the chance of never being caught, Huggins's (1989) likelihood is that of the histories
    given a capture, and N is the sum of 1 / (1 - Q) over the M birds seen. The full likelihood adds

        M log(1 - Q) + (N - M) log Q + log N! - log (N - M)!

    Args:
        p: The formula for capture. ``visit`` (or ``time``) is the occasion, ``marked`` is 1 after a
            bird's first capture, and ``caught`` is 1 just after any. It may name ``mixture`` and
            ``random(bird)``. By default each visit has its own value.
        N: As for `POPAN`.
        pi: As for `CJS`.
        mixtures: As for `CJS`.
        nodes: As for `CJS`.
        likelihood: ``"huggins"``, which allows individual covariates, or ``"full"``.
        fixed: As for `Seber`.

    Examples:
        >>> counts = {"111": 12, "110": 19, "101": 17, "011": 18, "100": 28, "010": 27, "001": 26}
        >>> data = jr.read_histories(pd.DataFrame(counts.items(), columns=["ch", "freq"]))
        >>> jr.fit(jr.Closed(p="~ 1"), data).estimates["estimate"].round(1).tolist()
        [187.5, 0.4]
    """

    _kind = "closed"

    def __init__(
        self,
        p: str | None = None,
        N: str | None = None,
        *,
        pi: str | None = None,
        mixtures: int | None = None,
        nodes: int | None = None,
        likelihood: Likelihood = "huggins",
        fixed: Fixed | None = None,
    ) -> None:
        options = options_of_classes(mixtures, nodes) | _chosen(
            "likelihood", likelihood, "huggins", "full"
        )
        super().__init__(populations.CLOSED, {"p": p, "N": N, "pi": pi}, fixed, options)


class Robust(PopulationFamily):
    """Survival, temporary absence and numbers, from sessions of visits (Kendall et al. 1997).

    Within a session the population is as in `Closed`. Between sessions a bird survives with
    probability S. It is then away with probability leave if it was here, and stay_away if it was
    away. A session's N is the birds that are here. Durations of 0 join visits into sessions.

    Args:
        S: The formula for apparent survival.
        p: The formula for capture, as for `Closed`. ``year`` (or ``session``) is the session, in
            which a bird's hidden class is drawn anew. By default p has year and visit.
        leave: The formula for being away, which is MARK's gamma''.
        stay_away: The formula for staying away, which is MARK's gamma'.
        N: As for `POPAN`.
        pi: As for `CJS`.
        mixtures: As for `CJS`.
        nodes: As for `CJS`.
        movement: ``"random"`` if stay_away is the same as leave, ``"markov"`` if it is not, or
            ``"none"`` if no bird is ever away. By default it is random unless stay_away is given.
        likelihood: As for `Closed`.
        fixed: As for `Seber`.

    Examples:
        >>> counts = {"1111": 9, "1110": 10, "1101": 9, "1100": 47, "1011": 10, "1010": 9}
        >>> counts |= {"1001": 10, "1000": 46, "0111": 9, "0110": 10, "0101": 9, "0100": 47}
        >>> counts |= {"0011": 47, "0010": 46, "0001": 47}
        >>> table = pd.DataFrame(counts.items(), columns=["ch", "freq"])
        >>> data = jr.read_histories(table, durations=[0, 1, 0])
        >>> fit = jr.fit(jr.Robust(p="~ 1", movement="none"), data)
        >>> fit.estimates["estimate"].round(1).tolist()
        [0.5, 0.5, 300.0, 300.0]
    """

    _kind = "robust"

    def __init__(
        self,
        S: str | None = None,
        p: str | None = None,
        leave: str | None = None,
        stay_away: str | None = None,
        N: str | None = None,
        *,
        pi: str | None = None,
        mixtures: int | None = None,
        nodes: int | None = None,
        movement: Literal["random", "markov", "none"] | None = None,
        likelihood: Likelihood = "huggins",
        fixed: Fixed | None = None,
    ) -> None:
        of_movement = {"leave": leave, "stay_away": stay_away}
        given = {
            name for name, text in of_movement.items() if text is not None or name in _fixed(fixed)
        }
        kind = movement or ("markov" if "stay_away" in given else "random")
        options = options_of_classes(mixtures, nodes) | _chosen(
            "movement", kind, "random", "markov", "none"
        )
        options |= _chosen("likelihood", likelihood, "huggins", "full")
        names = list(of_movement)[: ["none", "random", "markov"].index(kind)]
        if unused := given - set(names):
            raise InputError(
                f"With movement={kind!r} there is no {listed(sorted(unused))}. Leave that out, or "
                "give movement='markov'."
            )
        formulas = {"S": S, "p": p, **{name: of_movement[name] for name in names}, "N": N, "pi": pi}
        super().__init__(populations.ROBUST, formulas, fixed, options)


def _chosen(argument: str, given: object, usual: str, *others: str) -> dict[str, Any]:
    """An option, unless it is as usual."""
    if given not in (usual, *others):
        choices = listed(map(repr, (usual, *others))).replace(" and ", " or ")
        raise InputError(f"`{argument}` is {given!r}. Use {choices}.")
    return {} if given == usual else {argument: given}


def _fixed(fixed: Fixed | None) -> set[str]:
    """The parameters that have a fixed value."""
    keys = fixed if isinstance(fixed, Mapping) else ()
    return {parse_key(key, "fixed parameter")[0] for key in keys}
