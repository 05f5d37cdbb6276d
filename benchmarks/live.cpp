// CJS over distinct histories: phi by first interval, year and mass; p by occasion.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_IMATRIX(caught);
  DATA_IVECTOR(first);
  DATA_IVECTOR(last);
  DATA_VECTOR(freq);
  DATA_UPDATE(freq);
  DATA_VECTOR(mass);
  DATA_MATRIX(phi_design);  // A row for each interval of the young, and then of the adults.
  DATA_MATRIX(p_design);
  PARAMETER_VECTOR(phi_beta);
  PARAMETER_VECTOR(p_beta);
  PARAMETER_VECTOR(slope);

  int intervals = caught.cols() - 1;
  vector<Type> linear = phi_design * phi_beta, p = invlogit(vector<Type>(p_design * p_beta));
  vector<Type> shared = invlogit(linear), phi(intervals);
  Type loglik = 0;
  for (int i = 0; i < freq.size(); i++) {
    for (int t = first(i); t < intervals; t++) {
      int row = t + intervals * (t > first(i));
      phi(t) = slope.size() ? invlogit(linear(row) + slope(0) * mass(i)) : shared(row);
    }
    Type chance = 1;
    for (int t = intervals - 1; t >= last(i); t--) chance = 1 - phi(t) + phi(t) * (1 - p(t)) * chance;
    for (int t = first(i); t < last(i); t++) chance *= phi(t) * (caught(i, t + 1) ? p(t) : 1 - p(t));
    loglik += freq(i) * log(chance);
  }
  return -loglik;
}
