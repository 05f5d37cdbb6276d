"""What is reported beside a population's own parameters: its numbers, and its rates of change."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxring.arrays import Column, Floats
from jaxring.design.cells import Cells
from jaxring.design.derived import Derived
from jaxring.design.layout import Design
from jaxring.design.shares import logit_of_share
from jaxring.engine.space import HUGE
from jaxring.families.populations.cells import Groups
from jaxring.families.populations.study import Study
from jaxring.likelihoods.arrays import ESTIMATED, REFERENCE, Same
from jaxring.likelihoods.populations import UNSEEN, log_of_growth

FORMS = ("f", "growth", "seniority")
# The role of an occasion's entries in POPAN's numbers: whether they came too late to count.
_COUNTED, _TOO_LATE, _FIRST = 1.0, 2.0, 3.0


def with_other_forms(design: Design, form: str) -> Design:
    """Pradel's model with all three of recruitment, growth and seniority."""
    phi, given = design.shown["phi"], design.shown[form]
    variables = {**phi.cells.variables, **given.cells.variables}
    axes = list(dict.fromkeys([*phi.cells.axes, *given.cells.axes]))
    cells = replace(given.cells, variables=variables, axes=axes)
    arguments = np.column_stack([phi.rows, given.rows])
    roles = np.full(arguments.shape, 1.0 + FORMS.index(form))
    for name, function in zip(FORMS, (_log_of_f, _log_of_growth, _logit_of_seniority), strict=True):
        if name != form:
            design, rows = design.deriving(Derived(function, arguments, roles, name == "seniority"))
            design = design.reporting(name, cells, [*phi.used, *given.used], rows)
    return design


def _log_of_growth(values: Same, roles: Same) -> Same:
    """From the logit of phi, and the parameter whose place among the forms is its role."""
    xp = values.__array_namespace__()
    log_of_phi = -xp.logaddexp(0.0, -values[..., -2])
    f, growth, seniority = (log_of_growth(form, log_of_phi, values[..., -1]) for form in FORMS)
    return xp.where(roles[..., -1] == 1, f, xp.where(roles[..., -1] == 2, growth, seniority))


def _log_of_f_over_phi(values: Same, roles: Same) -> Same:
    """Growth that is below survival counts as no recruitment."""
    xp = values.__array_namespace__()
    log_of_phi, given = -xp.logaddexp(0.0, -values[..., -2]), values[..., -1]
    excess = xp.clip(given - log_of_phi, -1.0, HUGE)
    of_growth = xp.where(excess > 0, xp.log(xp.expm1(xp.where(excess > 0, excess, 1.0))), -HUGE)
    of_others = xp.where(roles[..., -1] == 1, given - log_of_phi, -given)
    return xp.where(roles[..., -1] == 2, of_growth, of_others)


def _log_of_f(values: Same, roles: Same) -> Same:
    xp = values.__array_namespace__()
    return _log_of_f_over_phi(values, roles) - xp.logaddexp(0.0, -values[..., -2])


def _logit_of_seniority(values: Same, roles: Same) -> Same:
    return -_log_of_f_over_phi(values, roles)


def with_numbers(design: Design, study: Study, groups: Groups) -> Design:
    """The number of birds in each population, and in all together."""
    cells = design.laid_out[UNSEEN].cells
    rows, seen = design.rows_of(UNSEEN, cells), seen_in(cells, study, groups)
    by_time = ["year"] if study.kind == "robust" else []
    each = Derived(_log_of_unseen, rows[:, None], seen[:, None], False, True, seen, adds_seen=True)
    design, reported = design.deriving(each)
    design = design.reporting("N", cells, [*groups.labels, *by_time], reported)
    # A total of only the groups that were sought would rise and fall with the effort.
    sought = np.asarray(np.logical_or.reduceat(groups.searched, study.openings).all(axis=1))
    is_whole = sought[study.session[cells.position // groups.count]] | (study.kind != "robust")
    if groups.count == 1 or not is_whole.any():
        return design
    cells, rows, seen = cells.select(is_whole), rows[is_whole], seen[is_whole]
    _, first, place = np.unique(
        cells.position // groups.count, return_index=True, return_inverse=True
    )
    arguments = np.tile(rows[first, None], (1, groups.count))
    roles = np.zeros(arguments.shape)
    arguments[place, cells.groups], roles[place, cells.groups] = rows, seen
    in_all = Derived(
        _log_of_unseen, arguments, roles, False, False, roles.sum(axis=1), adds_seen=True
    )
    design, reported = design.deriving(in_all)
    return design.reporting("N_total", cells.select(first), by_time, reported)


def seen_in(cells: Cells, study: Study, groups: Groups) -> Floats:
    """The birds that were caught in each of the populations that these cells stand for."""
    occasion, group = np.divmod(cells.position, groups.count)
    if study.kind == "robust":
        return np.asarray(groups.seen[study.session[occasion], group])
    return np.bincount(groups.of_record, study.data.birds.count)[group].astype(float)


def _log_of_unseen(values: Same, roles: Same) -> Same:
    """From the log odds of being unseen in some populations, whose roles are their birds seen."""
    xp = values.__array_namespace__()
    return xp.log(xp.sum(roles * xp.exp(values), axis=-1))


def with_entries(design: Design, study: Study, groups: Groups, used: Sequence[str]) -> Design:
    """POPAN's shares of entries. The first is that of the birds which were already there."""
    cells = groups.at_occasions(np.ones((1, 1), dtype=bool))
    occasion, group = np.divmod(cells.position, groups.count)
    fellows = (occasion[:, None] + np.arange(1, study.occasions + 1)) % study.occasions
    arguments = design.space.index["pent"][0, fellows, group[:, None]]
    shares = Derived(
        logit_of_share, arguments, np.where(fellows, ESTIMATED, REFERENCE), bounded=True
    )
    design, rows = design.deriving(shares)
    by = [name for name in used if name in groups.labels]
    if study.data.covariates is not None and set(used) & set(study.data.covariates.names):
        by += study.data.covariates.keys
    return design.reporting("pent", cells, [*by, "year"], rows)


def with_numbers_alive(design: Design, study: Study, groups: Groups) -> Design:
    """POPAN's number of birds at each occasion, and of all that ever entered, however briefly."""
    index, names = design.space.index, list(groups.labels)
    cells = groups.at_occasions(np.ones((1, 1), dtype=bool))
    occasion, group = np.divmod(cells.position, groups.count)
    earlier, birds = np.arange(study.occasions), study.data.birds
    seen = np.bincount(groups.of_record, birds.count)[group]
    lost = groups.totals(birds.lost[:, None] & (earlier == study.last[:, None])).T[group]

    # Each occasion has three arguments: survival since the one before, its entries, and the losses
    # at the one before. The losses need only a role.
    unseen = index[UNSEEN][0, 0, group]
    arguments = np.stack([index[name][0].T[group] for name in ("phi", "pent", "pent")], axis=-1)
    arguments = np.column_stack([arguments.reshape(len(group), -1), unseen])

    def roles_until(last: Column) -> Floats:
        is_counted = earlier <= last[:, None]
        of_entries = np.where(earlier == 0, _FIRST, np.where(is_counted, _COUNTED, _TOO_LATE))
        of_losses = is_counted * np.pad(lost[:, :-1], [(0, 0), (1, 0)])
        by_occasion = np.stack([is_counted * study.waits, of_entries, of_losses], axis=-1)
        return np.column_stack([by_occasion.reshape(len(group), -1), seen])

    caught = groups.seen[occasion, group]
    alive = Derived(_log_of_alive, arguments, roles_until(occasion), bounded=False, seen=caught)
    design, rows = design.deriving(alive)
    design = design.reporting("N_alive", cells, [*names, "year"], rows)
    is_last = occasion == study.occasions - 1
    roles = roles_until(occasion)[is_last]
    gross = Derived(_log_of_gross, arguments[is_last], roles, bounded=False, seen=seen[is_last])
    design, rows = design.deriving(gross)
    return design.reporting("N_gross", cells.select(is_last), names, rows)


def _by_occasion(values: Same, roles: Same) -> tuple[Same, Same, Same]:
    """The hazard of the interval before each occasion, its entries, and the losses before it."""
    xp, count = values.__array_namespace__(), (values.shape[-1] - 1) // 3
    phi, odds, _ = (values[..., place - 3 * count - 1 : -1 : 3] for place in range(3))
    waits, role, lost = (roles[..., place - 3 * count - 1 : -1 : 3] for place in range(3))
    weight = xp.where(role == _FIRST, 1.0, xp.exp(xp.minimum(odds, 60.0))) * (role > 0)
    number = roles[..., -1:] * (1 + xp.exp(values[..., -1:]))
    entries = number * weight * (role != _TOO_LATE) / xp.sum(weight, axis=-1, keepdims=True)
    return waits * xp.logaddexp(0.0, -phi), entries, lost


def _log_of_alive(values: Same, roles: Same) -> Same:
    xp, (hazard, entries, lost) = values.__array_namespace__(), _by_occasion(values, roles)
    later = xp.sum(hazard, axis=-1, keepdims=True) - xp.cumsum(hazard, axis=-1)
    alive = xp.sum(entries * xp.exp(-later) - lost * xp.exp(-later - hazard), axis=-1)
    return xp.log(xp.maximum(alive, 1e-130))


def _log_of_gross(values: Same, roles: Same) -> Same:
    """Birds enter evenly through an interval, and some die before its end."""
    xp, (hazard, entries, _) = values.__array_namespace__(), _by_occasion(values, roles)
    hazard = hazard + 1e-7
    return xp.log(xp.sum(entries * hazard / -xp.expm1(-hazard), axis=-1))
