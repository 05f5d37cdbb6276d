"""The growth of each species at constant-effort sites, and the recruitment behind it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import expit

from jaxring.arrays import Column, Floats
from jaxring.design.covariance import Covariance
from jaxring.design.layout import Design
from jaxring.families.populations.study import Study
from jaxring.inference.intervals.delta import delta_method
from jaxring.yearly.estimating import Estimated
from jaxring.yearly.species import SPECIES

# On the scale of the link. With a larger error the data give no value at all.
_LARGEST_ERROR = 3.0
_NUMBERS = ("estimate", "se", "lower", "upper")


def growth_table(estimated: Estimated, study: Study, site: str) -> pd.DataFrame:
    """Each species' rates at a typical site: in each year, and then their mean."""
    birds = study.data.birds
    by_year = pd.DataFrame(study.caught * birds.count[:, None], columns=study.calendar.names)
    seen, effects = by_year.groupby(birds.groups[SPECIES]).sum(), estimated.marginal.design.effects
    of_all_sites = np.array([site not in spread.term.factors for spread in effects.spreads])
    yearly = effects.only(of_all_sites)
    smooth = effects.only(of_all_sites & ~estimated.is_yearly)
    parts = []
    for species, years, rows in _rows_by_species(estimated.marginal.design, seen):
        places = (np.arange(len(rows)), rows)
        weights = csr_array((np.ones(len(rows)), places), (len(rows), yearly.shape[0]))
        each = _rates(*estimated.of_values(weights, csr_array(weights @ yearly)))
        curves = _rates(*estimated.of_values(weights, csr_array(weights @ smooth)))
        caught = seen.loc[species]
        for rate, (values, covariance, scale) in each.items():
            labels = {"species": species, "rate": rate}
            of_curve = _limits(curves[rate][0], curves[rate][1].errors, scale, "smooth")
            own = _limits(values, covariance.errors, scale) | of_curve
            parts.append(
                pd.DataFrame(labels | {"year": years} | own | {"caught": caught[years].array})
            )
            mean = np.full((1, len(years)), 1 / len(years))
            own = _limits(mean @ values, covariance.errors_of(mean), scale)
            parts.append(pd.DataFrame(labels | own | {"caught": caught.sum()}))
    return pd.concat(parts, ignore_index=True).astype({"year": "Int64"})


def _rows_by_species(design: Design, seen: pd.DataFrame) -> Iterator[tuple[str, Column, Column]]:
    """The years from a species' first adults to its last, and their rows of phi and then of f."""
    cells = design.laid_out["phi"].cells
    table = pd.DataFrame({name: design.rows_of(name, cells) for name in ("phi", "f")})
    table["year"] = cells.variables["year"].values
    table[SPECIES] = (
        cells.variables[SPECIES].values if SPECIES in cells.variables else seen.index[0]
    )
    for species, own in table.drop_duplicates([SPECIES, "year"]).groupby(SPECIES):
        with_birds = seen.columns[seen.loc[species] > 0]
        own = own[(own["year"] >= with_birds.min()) & (own["year"] < with_birds.max())].sort_values(
            "year"
        )
        if len(own):
            yield str(species), own["year"].to_numpy(), np.r_[own["phi"], own["f"]]


def _rates(links: Floats, covariance: Covariance) -> dict[str, tuple[Floats, Covariance, str]]:
    """From the logits of phi and then the logs of f: each rate on its scale, and the scale."""
    of_phi, of_f = np.split(np.arange(len(links)), 2)
    phi, f = expit(links[of_phi]), np.exp(links[of_f])
    through_phi = covariance.select(of_phi).scaled(phi * (1 - phi) / (phi + f))
    through_f = covariance.select(of_f).scaled(f / (phi + f))
    of_growth = Covariance(
        through_phi.shared + through_f.shared, through_phi.own + through_f.own, through_f.block
    )
    return {
        "growth": (np.log(phi + f), of_growth, "log"),
        "recruitment": (links[of_f], covariance.select(of_f), "log"),
        "survival": (links[of_phi], covariance.select(of_phi), "logit"),
    }


def _limits(values: Floats, errors: Floats, scale: str, prefix: str = "") -> dict[str, Any]:
    values = np.where(errors < _LARGEST_ERROR, values, np.nan)
    numbers = delta_method(values, errors[:, None], scale, np.full(len(values), ""))
    names = [prefix, *(f"{prefix}_{name}" for name in _NUMBERS[1:])] if prefix else _NUMBERS
    return dict(zip(names, numbers[:4], strict=True))
