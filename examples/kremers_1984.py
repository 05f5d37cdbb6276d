"""Survival when collars are lost, on Table I of Kremers (1984)."""

import warnings

import jaxring as jr

# Every result below prints its own messages.
warnings.simplefilter("ignore", jr.JaxringWarning)
data = jr.datasets.load("collars")
model = jr.Collars(S="~ year", f="~ year", g="~ year", P="~ age")

print("The table was made from S = 0.8, 0.8, 0.7 and P = 0.8, 0.9, 0.9:")
direct = jr.fit(model, data)
print(direct, end="\n\n")

em = jr.fit(model, data, method="em")
print(f"His EM algorithm climbs from {em.trace[0]:.4f} to the same {em.trace[-1]:.4f}.\n")

print("Had no collar been thought lost, survival would look lower:")
kept = data.recoveries.query("fate != 'recovered_without_collar'")
naive = jr.fit(jr.Collars("~ year", "~ year", "~ year", fixed={"P": 1}), jr.read(kept, data.ringed))
print(naive.estimates.head(3).round(3).to_string(index=False), end="\n\n")

print("With resightings alone, only the ratios of survival between years remain:")
no_recoveries = jr.Collars(
    fixed={"S[year=1]": 0.8, "S[year=2]": 0.8, "S[year=3]": 0.7, "f": 0, "g": 0.6, "P": 0.85}
)
sighted = jr.read(data.recoveries.query("fate == 'last_sighted'"), data.ringed)
simulated = jr.simulate(jr.fit(no_recoveries, sighted), seed=1984)
ratios = jr.fit(jr.Collars(S="~ year", f="~ 1", g="~ 1", P="~ 1"), simulated)
print(ratios)
