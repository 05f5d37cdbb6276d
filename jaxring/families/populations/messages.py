"""What a model of a population says about its cells, its likelihood and its estimates."""

from typing import TYPE_CHECKING

import numpy as np

from jaxring.arrays import Column, Flags, Indices
from jaxring.design.layout import Design
from jaxring.errors import listed
from jaxring.families.bound import Reason, RowSummary
from jaxring.families.populations.cells import Groups
from jaxring.families.populations.study import Study
from jaxring.families.unequal import on_confounded_classes
from jaxring.likelihoods.populations import Pasts, Populations

if TYPE_CHECKING:
    from jaxring.families.populations.bound import Setting

IF_COUNTLESS = (
    "That happens where the data allow any number of birds, as when few were caught twice. Try a "
    "model with fewer parameters."
)
_AT_THE_ENDS = (
    "At the first occasion, many birds that are seldom caught look the same as few that are often "
    "caught, and so do the survivors and the newcomers at the last. Let p share its value there "
    "with other years, as in p='~ trend'."
)
_A_GAP = (
    "Birds that entered before an occasion without a search look the same as those that entered "
    "after it. Leave that occasion out of the histories, and give the durations."
)
_FIRST_CAPTURES = (
    "Recaptures say nothing of first captures if those have rates of their own at every visit. Let "
    "marked birds differ by one term, as in p='~ visit + marked'."
)
_AWAY = (
    "At the end of a study, a bird that is away looks the same as one that is dead. Let the last "
    "two intervals share their chances of being away."
)


def labels_of_cells(
    study: Study, start: Indices, has_memory: bool, pasts: Pasts
) -> dict[str, Column]:
    """By row its last capture, which is blank for unmarked birds, and by slot the next one."""
    by_occasion = {}
    if study.kind != "closed":
        by_occasion["year"] = study.calendar.names[study.session]
    if study.kind != "open":
        by_occasion["visit"] = study.visit
    labels = {}
    if has_memory:
        texts = [
            "".join("01"[each] for each in caught[: end + 1].tolist())
            for caught, end in zip(np.asarray(pasts.caught).T, start, strict=True)
        ]
        labels["released_as"] = np.array([text or None for text in texts])[:, None]
    with_blank = {name: np.array([*each.tolist(), None]) for name, each in by_occasion.items()}
    labels |= {f"release_{name}": each[start, None] for name, each in with_blank.items()}
    return labels | {f"next_{name}": each for name, each in with_blank.items()}


def on_likelihood(study: Study, groups: Groups, likelihood: Populations, setting: "Setting") -> str:
    """What it is of, in words that differ wherever two cannot be compared."""
    if study.kind == "open" and not setting.is_full:
        rule = ", with MARK's rule for losses" if setting.has_pradels_losses else ""
        return f"Pradel's likelihood, which is given the number of birds seen{rule}"
    design = "POPAN" if likelihood.entries == "pent" else f"the {study.kind} design"
    if not setting.is_full:
        return f"Huggins's likelihood of {design}, which is given the number of birds seen"
    populations = f"each {listed(sorted(groups.labels))}" if groups.count > 1 else "all birds"
    return f"the full likelihood of {design}, with one N for {populations}"


def causes_of_confounding(
    design: Design, study: Study, confounded: Flags, structural: Flags
) -> list[Reason]:
    """The well-known ways in which such a model asks too much, as far as they apply."""
    causes = on_confounded_classes(design, confounded)
    of_p, parameter = design.laid_out["p"].source.used, design.label("parameter")
    if study.kind == "open" and "year" in of_p:
        causes.append((structural, _AT_THE_ENDS))
    if "pent" in design.laid_out and not study.searched.any(axis=0).all():
        causes.append((structural, _A_GAP))
    if {"marked", "visit"} <= set(of_p):
        causes.append((structural & np.isin(parameter, ["p", "N", "N_total"]), _FIRST_CAPTURES))
    if "leave" in design.laid_out:
        causes.append((structural & np.isin(parameter, ["S", "leave", "stay_away"]), _AWAY))
    return causes


def on_negative_recruitment(design: Design, rows: RowSummary) -> list[str]:
    """Only the formula of growth can give a population that falls faster than its birds die."""
    if "growth" not in design.laid_out:
        return []
    is_none = (design.label("parameter") == "f") & (rows.estimate[design.rows] == 0)
    if not is_none.any():
        return []
    names = listed(map(design.name, np.flatnonzero(is_none)))
    return [
        f"Growth is below survival, which it cannot be in any population, so {names} is shown "
        "as 0. A formula for f, in place of that for growth, rules that out."
    ]
