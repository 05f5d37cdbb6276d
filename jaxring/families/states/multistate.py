"""The Multistate family."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from jaxring.arrays import Column, Flags, Floats
from jaxring.data.captures import doubts_about_layout, is_in_pairs
from jaxring.data.idle import idle_occasions
from jaxring.data.live import MISSED, SEEN, HistoryData
from jaxring.data.recoveries import CohortData
from jaxring.data.symbols import Symbol, Symbols, by_state, states_in
from jaxring.data.table import canonical, caseless
from jaxring.design.cells import Cells
from jaxring.design.fixed import Fixed
from jaxring.design.layout import Design
from jaxring.design.moves import Moves
from jaxring.design.terms import Terms
from jaxring.engine.space import Link
from jaxring.errors import InputError, listed
from jaxring.families.base import Binder
from jaxring.families.bound import BoundModel
from jaxring.families.description import Parameter
from jaxring.families.live.family import on_young_recaptures
from jaxring.families.live.m_array import typical_rates
from jaxring.families.states import MULTISTATE
from jaxring.families.states.bound import BoundStates, Setting
from jaxring.families.states.family import Cut, ForwardFamily, OnForwardPass
from jaxring.families.unequal import options_of_classes
from jaxring.likelihoods import states as likelihoods

_MOST_STATES, _MOST_MOVES = 30, 1_000_000
_RMARK = {"stratum": "state", "tostratum": "to"}


class Multistate(ForwardFamily):
    """Survival and movement between sites or states (Arnason 1973, Brownie et al. 1993).

    A bird in state i survives an interval with probability S[i], then moves to j with probability
    psi[i, j], and is caught there with probability p[j]. The states are the histories' own letters
    or digits. Each row of psi is a multinomial logit against staying, which is reported too.

    With e the chance of what is seen in each state, the forward pass is

        alpha[t + 1] = alpha[t] diag(S[t]) psi[t] diag(e[t + 1])

    A formula that is left out is supplied, as for `Seber`.

    Args:
        S: The formula for survival, which may name ``state``.
        p: The formula for recapture.
        psi: The formula for the log odds of a move from ``state`` to ``to``.
        r: With a formula, histories have a pair for each occasion (LDLD), and a bird that dies is
            reported with probability r.
        unobservable: Names for further states, in which no bird is ever caught.
        pi: As for `CJS`.
        mixtures: As for `CJS`.
        nodes: As for `CJS`.
        age_classes: As for `Seber`.
        fixed: As for `Seber`, such as ``{"psi[state=B, to=A]": 0}``.
        link: That of S, p and r.

    Examples:
        >>> counts = {"AAA": 90, "AAB": 25, "ABB": 24, "ABA": 8, "A0A": 45, "A0B": 30}
        >>> counts |= {"AA0": 150, "AB0": 45, "A00": 580, "BBB": 70, "BB0": 130, "B00": 590}
        >>> counts |= {"BA0": 70, "BAA": 40, "B0B": 35, "B0A": 35}
        >>> data = jr.read_histories(pd.DataFrame(counts.items(), columns=["ch", "freq"]))
        >>> fit = jr.fit(jr.Multistate(S="~ 1", p="~ 1"), data)
        >>> fit.estimates[["parameter", "state", "to", "estimate"]].tail(4).round(2)
          parameter state to  estimate
        2       psi     A  A      0.78
        3       psi     A  B      0.22
        4       psi     B  A      0.29
        5       psi     B  B      0.71
    """

    def __init__(
        self,
        S: str | None = None,
        p: str | None = None,
        psi: str | None = None,
        r: str | None = None,
        *,
        unobservable: str | Sequence[str] = (),
        pi: str | None = None,
        mixtures: int | None = None,
        nodes: int | None = None,
        age_classes: int = 2,
        fixed: Fixed | None = None,
        link: Link = "logit",
    ) -> None:
        formulas = {"S": S, "p": p, "psi": psi} | ({} if r is None else {"r": r}) | {"pi": pi}
        options: dict[str, Any] = options_of_classes(mixtures, nodes)
        if names := _names(unobservable):
            options["unobservable"] = names
        super().__init__(MULTISTATE, formulas, age_classes, fixed, link, **options)
        if r is None and any(fix.parameter == "r" for fix in self._inner.fixes):
            raise InputError("r is fixed, and has no formula. For dead recoveries, give r='~ 1'.")

    def _variable(
        self, data: CohortData | HistoryData, parameter: Parameter, name: str, context: str
    ) -> str:
        own = [*data.groups, *data.individual]
        for column in own:
            if canonical(column) in ("state", "to"):
                raise InputError(
                    f"{data.source} has a column {column!r}, and this family uses that name for "
                    "the characters of the histories. Rename the column."
                )
        meant = name if name in own else _RMARK.get(name, name)
        return super()._variable(data, parameter, meant, context)

    def _binder(self, strata: Sequence[Any]) -> Binder:
        asked, has_deaths = self._inner, "r" in self._inner.formulas
        terms = {
            name: part for name, part in self._terms(strata[0]).items() if name in asked.formulas
        }
        forward = OnForwardPass(asked, terms, strata[0])
        names = strata[0].state_names
        seen_as = [
            Symbol(names.get(character, character), MISSED, ord(character), release=number)
            for number, character in enumerate(states_in(strata, has_deaths), 1)
        ]
        labels = [*(symbol.label for symbol in seen_as), *asked.options.get("unobservable", ())]
        _require_usable(labels, terms, strata[0])
        # A fault in the histories stops all strata.
        symbols = {stratum: by_state(stratum, seen_as, has_deaths) for stratum in strata}
        cautions = [*_on_layout(strata, has_deaths)]
        cautions += on_young_recaptures(terms["p"], asked.age_classes, strata[0])
        idle = self._idle(symbols, seen_as)
        model = likelihoods.Multistate(len(labels), len(seen_as), has_deaths)
        of_states = {name: (len(labels),) * (1 + (name == "psi")) for name in forward.terms}
        likelihood = forward.likelihood(model, seen_as, of_states)

        def bind_one(data: HistoryData) -> BoundModel:
            cut = forward.cut(data, symbols[data])
            states = _States(cut, np.array(labels, dtype=object), len(seen_as), idle)
            moves = Moves(terms["psi"], states.cells("psi", terms["psi"]), asked.link)
            design = _design(forward, states, moves, cut)
            odds = moves.guess(states.moves_seen())
            guesses: dict[str, Floats | float] = {**typical_rates(cut.cohorts, cut.grid)}
            guesses["psi"] = expit(odds[..., None] if "psi" in cut.references else odds)
            guesses["S"] = guesses["S" if has_deaths else "phi"]
            of_stratum = [*cautions, *states.on_rare_ones()]
            setting = Setting(forward.guesses(guesses), of_stratum, {"psi": moves.roles})
            bound = BoundStates(cut, design, likelihood, setting)
            bound.notes = states.on_idle_ones()
            return bound

        return bind_one

    def _idle(
        self, symbols: Mapping[HistoryData, Symbols], states: Sequence[Symbol]
    ) -> dict[int, Sequence[int]]:
        """By state, the occasions at which nobody searched there.

        `tabulate` says which they are. Otherwise the captures of all strata show them, but a stated
        formula for p is left as it is, and the checks warn.
        """
        given, asked = next(iter(symbols)).idle, self._inner
        if given is not None:
            return {place: given.get(chr(each.at_end), ()) for place, each in enumerate(states)}
        if "p" not in (*asked.unstated, *asked.supplied):
            return {}
        idle: dict[int, Sequence[int]] = {}
        for place in range(len(states)):
            caught = np.zeros(1)
            for data, own in symbols.items():
                met = np.pad(own.seen, [(0, 0), (1, 0)])
                met[np.arange(len(met)), own.captures.first] = own.first
                caught = caught + data.birds.count @ (met == place + 1)
            idle[place] = idle_occasions(caught)
        return idle


def _design(forward: OnForwardPass, states: "_States", moves: Moves, cut: Cut) -> Design:
    terms = {**forward.terms, "psi": moves.terms}
    cells = {name: states.cells(name, terms[name]) for name in terms if name != "psi"}
    design, shown = forward.laid_out(cut, terms, cells | {"psi": moves.cells})
    design = replace(moves.as_wholes(design), axes=["state", "to", *design.axes])
    for name in terms:
        if name != "psi":
            design = design.reporting(name, shown[name], terms[name].used)
        elif states.present.sum() > 1:
            birds = cut.references.get("psi")
            every = moves.all_cells
            every = every if birds is None else birds.of_mean_bird(birds.in_every(every))
            design, rows = moves.derived(design, birds)
            design = design.reporting(name, every, ["state", "to", *terms[name].used], rows)
    return forward.with_classes(design, cut)


class _States:
    """Where on one stratum's grid each state can occur.

    Attributes:
        present: By state. No bird can move to one that is observable, and was never seen here.
    """

    def __init__(
        self, cut: Cut, labels: Column, observable: int, idle: Mapping[int, Sequence[int]]
    ) -> None:
        self._cut, self._labels, grid, count = cut, labels, cut.grid, len(labels)
        if np.prod(grid.shape) * count**2 > _MOST_MOVES:
            raise InputError(
                f"This model has {count} states, {grid.shape[1]:,} intervals, {grid.shape[0]} age "
                f"classes and {grid.shape[2]:,} groups. The limit is {_MOST_MOVES:,} of those "
                "multiplied, with the states twice. Fit the groups apart (--by), or pool states."
            )
        self._is_observable = np.arange(count) < observable
        # (intervals, states): whether nobody searched there at the end of each.
        ends = np.arange(grid.shape[1]) + 1 + grid.first_year - cut.released.data.first_year
        self._is_idle = np.column_stack([np.isin(ends, idle.get(own, ())) for own in range(count)])
        self._is_idle &= grid.searched.any(axis=1, keepdims=True)
        self._state = cut.symbol_at_start[cut.released.example] - 1
        met = np.r_[self._state, cut.cohorts.kind]
        self.present: Flags = ~self._is_observable | np.isin(np.arange(count), met)
        self._reached = grid.arrived[..., None] & self.present
        self._reached.reshape(-1, count)[grid.entry, self._state] = True

    def cells(self, parameter: str, terms: Terms) -> Cells:
        """Those in which a parameter matters."""
        plain, labels = self._cut.grid.cells_of(parameter, terms.used), self._labels
        cells = plain.times("state", labels)
        is_searched = self.present & self._is_observable & ~self._is_idle[:, None]
        where = np.broadcast_to(is_searched, self._reached.shape)
        cells = cells.select((where if parameter == "p" else self._reached).flat[cells.position])
        if parameter != "psi":
            return cells
        cells = cells.times("to", labels)
        cells = cells.select(self.present[cells.position % len(labels)])
        return replace(cells, axes=["state", "to", *plain.axes])

    def moves_seen(self) -> Floats:
        """(state, to): the birds that were released in one, and next caught in the other."""
        cohorts, count = self._cut.cohorts, len(self._labels)
        seen = np.zeros((count, count + 1))
        np.add.at(seen, (self._state[cohorts.cohort], cohorts.kind), cohorts.count)
        seen = seen[:, :count] * self._is_observable
        return np.where(self._is_observable, seen, seen.sum(axis=1, keepdims=True) / 4)

    def on_idle_ones(self) -> tuple[str, ...]:
        """A note for each state whose recapture is held at 0 for a time."""
        years = self._cut.grid.calendar.names[1:]
        return tuple(
            f"Nobody is taken to have searched in the state {self._labels[state]} in "
            f"{listed(years[self._is_idle[:, state]], 12)}, so p is 0 there."
            for state in np.flatnonzero(self._is_idle.any(axis=0) & self.present)
        )

    def on_rare_ones(self) -> list[str]:
        """A slip of the keyboard makes a state."""
        data, symbols = self._cut.released.data, self._cut.symbols
        cautions = []
        for state in np.flatnonzero(self.present & self._is_observable):
            records = (symbols.first == state + 1) | np.any(symbols.seen == state + 1, axis=1)
            if data.birds.count[records].sum() <= min(2, data.birds.count.sum() / 100):
                cautions.append(
                    f"{data.place(np.argmax(records))} has the state {self._labels[state]}, in "
                    "which hardly any bird is ever met. Check that it is no slip of the keyboard."
                )
        return cautions


def _names(given: object) -> list[str]:
    words = given.split(",") if isinstance(given, str) else given
    if not isinstance(words, Sequence) or not all(str(word).strip() for word in words):
        raise InputError(f"`unobservable` is {given!r}. Give names for those states, such as 'X'.")
    return [str(word).strip() for word in words]


def _require_usable(labels: Sequence[str], terms: Mapping[str, Terms], data: HistoryData) -> None:
    if len(labels) > _MOST_STATES:
        raise InputError(
            f"{data.source} has {len(labels)} states; the limit is {_MOST_STATES}. Pool some."
        )
    known = [caseless(label) for label in labels]
    twice = [label for label in labels if known.count(caseless(label)) > 1]
    if twice:
        raise InputError(
            f"The states {listed(twice)} of {data.source} cannot be told apart by name. Use one "
            "case for each state, and give an unobservable one a name that no history has."
        )
    for fix in (fix for part in terms.values() for fix in part.fixes):
        for label in (fix.labels[name] for name in ("state", "to") if name in fix.labels):
            if caseless(label) not in known:
                raise InputError(
                    f"{fix.key} names the state {label}, and the states are {listed(labels, 30)}. "
                    f"If no bird is ever caught in it, add unobservable={label!r}."
                )


def _on_layout(strata: Sequence[HistoryData], has_deaths: bool) -> list[str]:
    data = strata[0]
    cautions = [] if has_deaths else doubts_about_layout(strata, "give r a formula", "this model")
    skips = not has_deaths and is_in_pairs(data)
    if skips and any(np.any(stratum.birds.codes[:, 1::2] == SEEN) for stratum in strata):
        cautions.append(
            "The deaths in these histories are skipped, as r has no formula. To use them, give "
            "r='~ 1'."
        )
    if data.durations is not None and np.ptp(data.durations) > 0:
        cautions.append(
            "The intervals differ in length, and only S is scaled to that: psi is for a whole "
            "interval. If an occasion was skipped, write dots for it in place of a longer interval."
        )
    return cautions
