"""The five situations of Manly (1981), on his own tables."""

import jaxring as jr

print("(a) Numbers ringed known: Dominican gulls")
gulls = jr.fit(jr.Seber(S="~ age", r="~ 1"), jr.datasets.load("gulls"))
print(gulls, end="\n\n")

print("(b) Numbers ringed unknown: British herons, cohort by cohort, and then all at once")
herons = jr.datasets.load("herons")
explicit = jr.explicit_estimates(herons, age_classes=3, fall_back=True)
print(explicit.means.round(3).to_string(index=False))
together = jr.fit(jr.Poisson(S="~ age", age_classes=3), herons)
print(together.estimates.head(3).dropna(axis=1).round(3).to_string(index=False), end="\n\n")

print("(c) Types in known proportions: snails eaten by thrushes as the wood turns green")
snails = jr.datasets.load("snails")
known = jr.fit(jr.RelativeMortality(beta="~ start"), snails)
print(known.coefficients.head(2).round(3).to_string(index=False), end="\n\n")

print("(d) The same, had the live snails been only a sample")
sampled = jr.fit(jr.RelativeMortality(beta="~ start", live="sampled"), snails)
print(sampled.coefficients.head(2).round(3).to_string(index=False), end="\n\n")

print("(e) A measured trait: the length of Daphnia eaten by perch")
curve = jr.TraitMortality(
    "~ length + I(length**2)", reference={"length": 1.56}, at={"length": [0.5, 1, 2, 3.1]}
)
daphnia = jr.fit(curve, jr.datasets.load("daphnia"))
print(daphnia)
