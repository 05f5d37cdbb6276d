"""Chooses the model of a whole scheme, and says what it is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxring
from jaxring.arrays import Column, Flags
from jaxring.data.captures import could_be_pairs, is_in_pairs
from jaxring.data.live import MISSED, NO_SEARCH, RESIDENT, HistoryData
from jaxring.data.recoveries import CohortData
from jaxring.errors import InputError, listed
from jaxring.families.base import Family
from jaxring.families.description import Description, Parameter
from jaxring.families.registry import FAMILIES
from jaxring.yearly.sites import Sites
from jaxring.yearly.species import GROUP, SPECIES, Ringed, Species

_FAMILIES = ("seber", "conditional", "cjs", "burnham")
_FEWEST_YEARS = 5
# A smooth that could bend more often than this could not be told from the single years.
_YEARS_A_BEND, _MOST_COEFFICIENTS = 4, 10
# Immature birds must not pass for adults. These are 1 in the second year of life, and for one that
# is slow to mature fall to 0 by the fifth.
AGE_CLASSES = 5
_IMMATURE = ["as.numeric(age == 1)", "I((age == 1) + (age == 2) * 2/3 + (age == 3) / 3)"]
# Reporting by age shows only in species of which both young birds and adults were ringed. It needs
# so many recoveries of each in all, and differences between species so many in so many species.
_FOR_AGE, _OF_A_SPECIES, _FEWEST_SPECIES = 150, 30, 3


class Chosen(NamedTuple):
    """A model, the same in sentences, and what it has to take for granted."""

    model: Family
    in_words: list[str]
    assumptions: list[str]


class _Study(NamedTuple):
    """What the data can show.

    Attributes:
        levels: The variables whose levels have random effects: species, and perhaps their groups.
        with_young: Those of them of which several levels have young birds.
        young_trend: Whether young birds were ringed in enough years for a trend of their own.
        of_both_ages: By species with young birds, the lesser of the recoveries of birds that were
            ringed young and of those that were ringed older.
        smooth: The term of a smooth curve over the years.
    """

    levels: list[str]
    with_young: list[str]
    has_young: bool
    has_adults: bool
    young_trend: bool
    of_both_ages: "pd.Series[float]"
    smooth: str


def with_known_layout(data: Ringed, keyword: str | None) -> Ringed:
    """Histories are pairs for alive and dead if the family says so, or if they plainly are."""
    if not isinstance(data, HistoryData):
        return data
    codes = data.birds.codes
    has_several_cohorts = len(set(((codes != MISSED) & (codes != NO_SEARCH)).argmax(axis=1))) > 1
    are_plain = data.durations is None and has_several_cohorts and could_be_pairs(codes)
    is_said = is_in_pairs(data) or str(keyword).lower() == "burnham"
    return replace(data, has_deaths=is_said or are_plain)


def choose(
    data: CohortData | HistoryData, species: Species, sites: Sites, keyword: str | None
) -> Chosen:
    """The model of the family that was named, or else of the one that suits the data."""
    # The few deaths that are reported from constant-effort sites cannot give true survival.
    family = _family(data, keyword or ("cjs" if sites.column else None))
    study = _study(data, species)
    formulas, assumptions = {}, list[str]()
    for parameter in family.parameters:
        if parameter.name == "transients" and study.has_adults:
            terms = _transients(study)
        elif parameter.is_optional:
            continue
        elif parameter.role == "survival":
            terms = _survival(study)
        elif parameter.scale == "relative":
            terms = ["1"]
        elif parameter.topic == "fidelity":
            terms = _levels(study, "young" if study.has_young else "") + _new_adults(study)
        else:
            terms = _finding(parameter, study, assumptions)
            terms += sites.of_capture if parameter.timing == "occasion" else ()
        formulas[parameter.name] = f"~ {' + '.join(terms) or 1}"
    fixed = None
    if "transients" in formulas and isinstance(data, HistoryData) and _has_marked_adults(data):
        fixed = {f"transients[{RESIDENT}=yes]": 0}
    model = getattr(jaxring, family.name)(**formulas, age_classes=AGE_CLASSES, fixed=fixed)
    in_words = _in_words(family, study)
    if sites.of_capture:
        effort = ", and follows its effort" if sites.has_effort else ""
        in_words.append(f"Capture has a level and a trend for each {sites.column}{effort}.")
    return Chosen(model, in_words, assumptions)


def _has_marked_adults(data: HistoryData) -> bool:
    """Whether any adult that could be met again was shown to be a resident."""
    if RESIDENT not in data.birds.groups:
        return False
    is_adult = (data.birds.ring_age > 0) | (not data.has_young)
    return bool(np.any((data.birds.groups[RESIDENT] == "yes") & is_adult & _releases(data)[1]))


def choose_for_growth(data: HistoryData, species: Species, sites: Sites) -> Chosen:
    """Pradel's model of the adults at some sites."""
    study = _study(data, species)._replace(has_young=False, with_young=[], young_trend=False)
    gains = [*_survival(study), *sites.of_level]
    capture = [*_finding(FAMILIES["Pradel"].by_name["p"], study, []), *sites.of_capture]
    # Here their share is of all the birds, and a free trend in that would leave growth open.
    passing = [term for term in _transients(study) if term != "center(trend)"]
    formulas = {"phi": gains, "f": gains, "p": capture, "transients": passing}
    model = jaxring.Pradel(**{name: f"~ {' + '.join(terms)}" for name, terms in formulas.items()})  # type: ignore[arg-type]
    sentences = [
        "Growth and recruitment are those of resident adults at a typical site, from Pradel's "
        "model with transients. Its rates have smooths, years, species and sites as above.",
        "Growth takes each site to cover the same ground in every year in which it was worked.",
    ]
    return Chosen(model, sentences, [])


def _family(data: CohortData | HistoryData, keyword: str | None) -> Description:
    if keyword is None and isinstance(data, HistoryData):
        keyword = "burnham" if _recovered(data).any() else "cjs"
    elif keyword is None and isinstance(data, CohortData):
        keyword = "conditional" if data.cohorts.ringed is None else "seber"
    if str(keyword).lower() not in _FAMILIES:
        raise InputError(
            f"Trends cannot come from the family {keyword!r}. Use "
            f"{listed(_FAMILIES).replace(' and ', ' or ')}, or leave it out."
        )
    return next(each for each in FAMILIES.values() if each.keyword == str(keyword).lower())


def _study(data: CohortData | HistoryData, species: Species) -> _Study:
    records = data.birds if isinstance(data, HistoryData) else data.cohorts
    year, is_released, years = _releases(data)
    if years < _FEWEST_YEARS:
        raise InputError(
            f"A trend needs at least {_FEWEST_YEARS} years, and {data.source} has {years}. Use fit."
        )
    is_young = is_released & (records.ring_age == 0) & data.has_young
    levels = [SPECIES] * (len(species.names) > 1) + [GROUP] * species.has_groups
    by_age = pd.DataFrame({"young": is_young, "older": ~is_young}).mul(_recovered(data), axis=0)
    return _Study(
        of_both_ages=by_age.groupby(records.groups[SPECIES])
        .sum()
        .min(axis=1)[sorted(set(records.groups[SPECIES][is_young]))],
        levels=levels,
        with_young=[name for name in levels if len(set(records.groups[name][is_young])) > 1],
        has_young=bool(is_young.any()),
        has_adults=bool(np.any(is_released & ~is_young)),
        young_trend=len(set(year[is_young])) >= _FEWEST_YEARS,
        smooth=f"s(year, k={min(years // _YEARS_A_BEND + 2, _MOST_COEFFICIENTS)})",
    )


def _recovered(data: CohortData | HistoryData) -> Column:
    """By record, the birds that were found dead."""
    if isinstance(data, CohortData):
        return data.cohorts.recovered
    deaths = data.birds.codes[:, 1::2]
    is_dead = np.any((deaths != MISSED) & (deaths != NO_SEARCH), axis=1) & data.has_deaths
    return np.asarray(data.birds.count * is_dead)


def _releases(data: CohortData | HistoryData) -> tuple[Column, Flags, int]:
    """By record, its year of marking and whether birds were released; and the years of study."""
    if isinstance(data, HistoryData):
        codes = data.birds.codes[:, :: 2 if data.has_deaths else 1]
        year = np.argmax((codes != MISSED) & (codes != NO_SEARCH), axis=1)
        intervals = codes.shape[1] - (not data.has_deaths)
        return year, year < codes.shape[1] - 1, intervals - int(year.min())
    cohorts = data.cohorts
    is_released = (cohorts.recovered if cohorts.ringed is None else cohorts.ringed) > 0
    first = int(cohorts.ring_year[is_released].min())
    return cohorts.ring_year, is_released, cohorts.last_year - first + 1


def _survival(study: _Study) -> list[str]:
    terms = [*(["young", *_IMMATURE] if study.has_young else []), study.smooth]
    terms += [f"young:{study.smooth}", "(young | year)"] if study.young_trend else ["random(year)"]
    for name in study.levels:
        has_young = name in study.with_young
        terms.append(f"(young | {name})" if has_young else f"random({name})")
        if has_young and name == SPECIES:
            terms += [f"{immature}:random({name})" for immature in _IMMATURE]
        terms.append(f"{study.smooth}:random({name})")
        if has_young and study.young_trend:
            terms += [f"young:{study.smooth}:random({name})", f"(young | {name}:year)"]
        else:
            terms.append(f"random({name}:year)")
    return terms


def _finding(parameter: Parameter, study: _Study, assumptions: list[str]) -> list[str]:
    """The terms of the reporting of the dead, or of the recapture of the living."""
    young = "was_young" * study.has_young
    if parameter.timing != "occasion" and study.has_young:
        young, study = _reporting_by_age(parameter, study, assumptions)
    terms = [*_levels(study, young), study.smooth, "random(year)"]
    terms += [f"{young}:center(trend)"] * bool(young and study.young_trend)
    if SPECIES in study.levels:
        terms += [f"{study.smooth}:random({SPECIES})", f"random({SPECIES}:year)"]
    if SPECIES in study.with_young and young and study.young_trend:
        terms.append(f"{young}:center(trend):random({SPECIES})")
    if GROUP in study.levels:
        terms.append(f"center(trend):random({GROUP})")
    return terms


def _reporting_by_age(
    parameter: Parameter, study: _Study, assumptions: list[str]
) -> tuple[str, _Study]:
    """The variable for the young if the data can show their reporting, and the study as it then is.

    Otherwise the fit would slide along a ridge, to wherever the random effects are least cramped.
    """
    biased = "If that is not so, first-year survival and its trend are biased."
    if study.of_both_ages.sum() < _FOR_AGE:
        assumptions.append(
            "Few or no birds were ringed as adults in the species that were ringed young, so it is "
            f"assumed that {parameter.in_words} is the same at all ages. {biased}"
        )
        return "", study
    lacking = study.of_both_ages.index[study.of_both_ages < _OF_A_SPECIES]
    if len(study.of_both_ages) - len(lacking) >= _FEWEST_SPECIES:
        return "young", study
    if len(lacking):
        assumptions.append(
            f"Few birds of {listed(lacking)} were ringed at both ages and found, so it is assumed "
            f"that {parameter.in_words} changes with age there as in the other species. {biased}"
        )
    return "young", study._replace(with_young=[])


def _levels(study: _Study, young: str) -> list[str]:
    """A level for the young, if they have a variable, and random ones for species and groups."""
    terms = [young] if young else []
    for name in study.levels:
        has_young = young and name in study.with_young
        terms.append(f"({young} | {name})" if has_young else f"random({name})")
    return terms


def _transients(study: _Study) -> list[str]:
    """Their share may change too, and must not then pass for a change in survival."""
    terms = ["center(trend)", "random(year)"]
    if SPECIES in study.levels:
        terms += [f"random({SPECIES})", f"center(trend):random({SPECIES})"]
    return terms


def _new_adults(study: _Study) -> list[str]:
    """In a family with fidelity, that of newly marked adults holds the transients."""
    if not study.has_adults:
        return []
    new = "I(new * (1 - young))" if study.has_young else "new"
    return [new] + [f"{new}:random({SPECIES})"] * (SPECIES in study.levels)


def _in_words(family: Description, study: _Study) -> list[str]:
    by_age = ", in the first year of life and among adults" if study.young_trend else ""
    sentences = [
        f"The {family.name} family. Survival follows a smooth curve, around which single years "
        f"vary at random{by_age}. The data decide how smooth the curve is."
    ]
    if SPECIES in study.levels:
        others = "its group and of all species" if GROUP in study.levels else "all species"
        sentences.append(
            "Each species has a level, a curve and years of its own, which are drawn towards those "
            f"of {others} as far as its data are few. Its limits allow that it may be unlike them."
        )
    if study.has_young:
        sentences.append(
            "Birds in their second to fourth years may survive less well, and are not adults."
        )
    for parameter in family.parameters:
        subject = f"{parameter.in_words[0].upper()}{parameter.in_words[1:]}"
        if parameter.topic == "fidelity":
            sentences.append(f"{subject} may differ by species and age, and is constant in time.")
        elif parameter.role == "follows" and parameter.scale != "relative":
            sentences.append(
                f"{subject} has a smooth curve and random years too, for each species, so that a "
                "change in it does not pass for one in survival."
            )
    if "p" in family.formulas and study.has_adults:
        sentences.append(
            "Newly ringed adults may be only passing through. Adult survival is that of the others."
        )
    return [*sentences, *family.footnotes]
