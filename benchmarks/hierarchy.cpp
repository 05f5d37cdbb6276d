// Plain TMB: effects of species, year and both on survival, and of species on finding. It goes cell
// by cell, through dead recoveries or through the m-array of live recaptures.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_ARRAY(counts);  // year or never, year of release, age at release, species
  DATA_INTEGER(live);
  PARAMETER_VECTOR(beta);
  PARAMETER_VECTOR(log_sd);
  PARAMETER_VECTOR(of_species);
  PARAMETER_VECTOR(of_year);
  PARAMETER_MATRIX(of_both);
  PARAMETER_VECTOR(on_finding);
  int years = of_year.size();
  vector<Type> sd = exp(log_sd);
  Type nll = -dnorm(of_species, 0, sd(0), true).sum() - dnorm(of_year, 0, sd(1), true).sum() -
             dnorm(of_both.vec(), 0, sd(2), true).sum() - dnorm(on_finding, 0, sd(3), true).sum();

  array<Type> S(years, 2, of_species.size());
  for (int s = 0; s < of_species.size(); s++) {
    vector<Type> finding(2);
    for (int age = 0; age < 2; age++) {
      finding(age) = invlogit(beta(2) + (live ? Type(0) : age * beta(3)) + on_finding(s));
      for (int t = 0; t < years; t++)
        S(t, age, s) = invlogit(beta(0) + age * beta(1) + of_species(s) + of_year(t) + of_both(t, s));
    }
    for (int marked = 0; marked < 2; marked++) {
      for (int first = 0; first < years; first++) {
        Type unmet = 1, found = 0;
        for (int t = first; t < years; t++) {
          int age = marked == 1 || t > first;
          Type survival = S(t, age, s);
          Type chance = unmet * (live ? survival : 1 - survival) * finding(age);
          if (counts(t, first, marked, s) > 0) nll -= counts(t, first, marked, s) * log(chance);
          found += chance;
          unmet *= live ? survival * (1 - finding(age)) : survival;
        }
        nll -= counts(years, first, marked, s) * log(1 - found);
      }
    }
  }
  ADREPORT(S);
  return nll;
}
