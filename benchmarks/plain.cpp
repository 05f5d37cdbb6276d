// The dead-recovery likelihood cell by cell, as a user of TMB would write it.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(counts);  // Each cohort's recoveries from its ringing year on, then its remainder.
  DATA_UPDATE(counts);  // A new replicate needs no new tape.
  DATA_IVECTOR(ring_age);
  DATA_IVECTOR(ring_year);
  DATA_INTEGER(years);
  DATA_MATRIX(survival_design);  // A row for each age class and year.
  DATA_MATRIX(reporting_design);  // No columns where numbers ringed are unknown.
  PARAMETER_VECTOR(beta);

  bool conditional = reporting_design.cols() == 0;
  int classes = survival_design.rows() / years;
  vector<Type> survival_beta = beta.head(survival_design.cols());
  vector<Type> reporting_beta = beta.tail(reporting_design.cols());
  vector<Type> survival = invlogit(vector<Type>(survival_design * survival_beta));
  vector<Type> recovery = Type(1) - survival;
  if (!conditional) recovery *= invlogit(vector<Type>(reporting_design * reporting_beta));

  Type loglik = 0;
  int cell = 0;
  for (int cohort = 0; cohort < ring_age.size(); cohort++) {
    Type alive = 1, ever = 0;
    for (int year = ring_year(cohort); year < years; year++) {
      int row = std::min(ring_age(cohort) + year - ring_year(cohort), classes - 1) * years + year;
      Type chance = alive * recovery(row);
      loglik += counts(cell++) * log(chance + 1e-300);
      ever += chance;
      alive *= survival(row);
    }
    loglik += counts(cell++) * (conditional ? -log(ever) : log(Type(1) - ever));
  }
  return -loglik;
}
