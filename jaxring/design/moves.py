"""The chances of moving between states. Each row is a multinomial logit against staying."""

from dataclasses import replace

import numpy as np

from jaxring.arrays import Column, Flags, Floats
from jaxring.data.cohorts import distinct, members_of
from jaxring.data.table import caseless
from jaxring.design.cells import Cells
from jaxring.design.derived import Derived
from jaxring.design.individual import References
from jaxring.design.layout import Design
from jaxring.design.shares import logit_of_share
from jaxring.design.terms import Terms, fixed_cells
from jaxring.engine.space import Link
from jaxring.errors import InputError
from jaxring.likelihoods.arrays import ESTIMATED, FIXED, REFERENCE, Same

STATES = ("state", "to")


class Moves:
    """A parameter whose last two axes are "state" and "to". `all_cells` has staying too.

    Where staying is fixed, the last move that is not takes its place as the reference.

    Attributes:
        terms: For `lay_out`.
        cells: For `lay_out`: all but the references.
        roles: By cell of the whole argument, for the likelihood.
    """

    def __init__(self, terms: Terms, all_cells: Cells, link: Link) -> None:
        self.all_cells, self._name = all_cells, terms.formula.parameter
        states = all_cells.shape[-1]
        fixed = np.zeros(all_cells.shape)
        fixed.flat[all_cells.position] = fixed_cells(terms.fixes, all_cells, set())
        self.roles = np.zeros(all_cells.shape, dtype=np.int8)
        is_free = np.isnan(fixed)
        self.roles.flat[all_cells.position] = FIXED
        self.roles[is_free] = ESTIMATED
        self._refuse_wrong_sums(np.nansum(fixed, axis=-1), is_free)

        preference = np.where(np.eye(states, dtype=bool), states + 1, np.arange(1, states + 1))
        reference = np.argmax(is_free * preference, axis=-1)[..., None] == np.arange(states)
        self.roles[reference & is_free] = REFERENCE
        # Where no move could ever show, birds stay.
        self.roles[np.eye(states, dtype=bool) & ~self.roles.any(axis=-1, keepdims=True)] = REFERENCE
        self._is_reference = self.roles == REFERENCE
        self.cells = all_cells.select(self.roles.flat[all_cells.position] != REFERENCE)
        # The odds of a move against staying are those of a probability, which can rest on 0.
        self.terms = terms._replace(
            scale="probability" if link == "logit" else "odds", is_moves=True
        )

    def guess(self, observed: Floats) -> Floats:
        """Log odds to start from, given the (state, to) moves that were seen."""
        weights = observed + 0.5
        reference = np.sum(weights * self._is_reference, axis=-1, keepdims=True)
        return np.log(weights / np.maximum(reference, 0.5))

    def as_wholes(self, design: Design) -> Design:
        """The design in which, where each move has its own coefficient, staying has a row too.

        The rows of such moves are then shares of a whole, which the engine climbs far better than
        odds. Their coefficients stay the log odds against staying. This changes the `roles`.
        """
        space, states = design.space, self.all_cells.shape[-1]
        terms = design.laid_out[self._name].source
        if terms.individual or terms.formula.random or design.goes_by_blocks:
            return design
        is_move = self.roles == ESTIMATED
        moves = np.where(is_move, space.index[self._name], -1).reshape(-1, states)
        # A pattern is the rows of all the moves from one state, with -1 where there is none.
        patterns, pattern = np.unique(moves, axis=0, return_inverse=True)
        is_row = patterns >= 0
        uses = np.bincount(patterns[is_row], minlength=len(space.bounded))
        is_own = (patterns < space.n_free) & (uses[patterns] == 1)
        is_whole = np.all(is_own | ~is_row, axis=1) & (is_row.sum(axis=1) > 1)
        if not is_whole.any():
            return design

        number = np.cumsum(is_whole) * is_whole
        of_cell = np.broadcast_to(number[pattern].reshape(*is_move.shape[:-1], 1), is_move.shape)
        design = design.with_wholes(self._name, of_cell * is_move, of_cell * self._is_reference)
        self.roles[self._is_reference & (of_cell > 0)] = ESTIMATED
        return self._with_log_odds(design, first_for_staying=space.n_free)

    def _with_log_odds(self, design: Design, first_for_staying: int) -> Design:
        """The design whose coefficients and predictions take log odds, and not shares."""
        regression, wholes = design.regressions[self._name], design.space.wholes
        assert wholes is not None
        whole = np.append(wholes[: design.space.n_free], 0).take(regression.rows, mode="clip")
        pairs = np.column_stack([regression.rows, regression.rows])
        pairs[whole > 0, 1] = first_for_staying + whole[whole > 0] - 1
        weights = np.where(whole[:, None] > 0, [1.0, -1.0], [0.0, 1.0])
        odds = Derived(_weighted_sum, pairs, weights, bounded=False, pinned=True)
        design, rows = design.deriving(odds)
        renumbered = np.arange(len(design.fixed))
        renumbered[regression.rows] = rows
        regression = regression.renumbered(renumbered)
        return replace(design, regressions={**design.regressions, self._name: regression})

    def derived(self, design: Design, birds: References | None) -> tuple[Design, Column]:
        """The design with every move's chance for its mean bird, and the row of each of those."""
        states = self.all_cells.shape[-1]
        row, to = np.divmod(self.all_cells.position, states)
        fellows = states * row[:, None] + (to[:, None] + np.arange(1, states + 1)) % states
        index = design.space.index[self._name].reshape(self.roles.size, -1)
        reference = 0 if birds is None else birds.mean_bird_of(self.all_cells)[:, None]
        arguments, roles = index[fellows, reference], self.roles.flat[fellows].astype(float)
        rows, is_free = arguments[:, -1].copy(), roles[:, -1] != FIXED
        if is_free.any():
            share = Derived(logit_of_share, arguments[is_free], roles[is_free], bounded=True)
            design, rows[is_free] = design.deriving(share)
        return design, rows

    def _refuse_wrong_sums(self, total: Floats, is_free: Flags) -> None:
        wrong = (total > 1 + 1e-9) | (~is_free.any(axis=-1) & (total < 1 - 1e-9))
        wrong = wrong.flat[self.all_cells.position // self.all_cells.shape[-1]]
        if wrong.any():
            cell = np.argmax(wrong)
            state = self.all_cells.variables["state"].values[cell]
            fixed = total.flat[self.all_cells.position[cell] // self.all_cells.shape[-1]]
            raise InputError(
                f"The values of {self._name} from the state {state} add up to 1, staying included, "
                f"and are fixed to a sum of {fixed:g}. Name both states, as in "
                f"'{self._name}[state={state}, to=...]', and leave one value free."
            )


def _weighted_sum(values: Same, weights: Same) -> Same:
    return (values * weights).sum(axis=-1)


def states_unnamed(terms: Terms) -> dict[str, str]:
    """The two variables of a move, as far as a formula has no name for them."""
    return {name: name for name in STATES if name not in terms.variables.values()}


def require_plain_fixes(design: Design, parameter: str) -> None:
    """Refuse to predict moves if what is fixed may differ between birds, or take a share."""
    for fix in design.regressions[parameter].source.fixes:
        labels = [caseless(fix.labels.get(name, "")) for name in STATES]
        if fix.value or set(fix.labels) != set(STATES) or labels[0] == labels[1]:
            raise InputError(
                f"{parameter} cannot be predicted while {fix.key} is fixed. Only a move from one "
                "state to another can be, at 0 for all birds."
            )


def with_staying(design: Design, labels: dict[str, Column]) -> tuple[dict[str, Column], Derived]:
    """From the log odds of some moves, which follow the design's rows, to every chance."""
    others = [column for name, column in labels.items() if name != "to"]
    row, first = distinct(others, len(labels["to"]))
    members = members_of(row, len(first))
    width = 1 + max(map(len, members))
    arguments, roles, examples, to = [], [], [], []
    for moves in members:
        rows = np.r_[len(design.fixed) - 1, len(design.bounded) + moves]
        role = np.r_[REFERENCE, np.full(len(moves), ESTIMATED)]
        for place in range(len(rows)):
            arguments.append(np.pad(np.roll(rows, -1 - place), (width - len(rows), 0), "edge"))
            roles.append(np.pad(np.roll(role, -1 - place), (width - len(rows), 0)))
        examples += [moves[0]] * len(rows)
        to += [labels["state"][moves[0]], *labels["to"][moves]]
    labels = {name: column[examples] for name, column in labels.items()}
    shares = Derived(logit_of_share, np.array(arguments), np.array(roles), bounded=True)
    return labels | {"to": np.array(to, dtype=object)}, shares
