// Pradel's model, and Huggins's robust design with random movement, over distinct histories.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_IMATRIX(caught);
  DATA_IVECTOR(first);
  DATA_IVECTOR(last);
  DATA_VECTOR(freq);
  DATA_UPDATE(freq);
  DATA_INTEGER(visits);  // 1 for Pradel's model.
  PARAMETER_VECTOR(phi_beta);
  PARAMETER_VECTOR(p_beta);
  PARAMETER_VECTOR(other_beta);  // The logs of f, or the logit of being away.

  int sessions = caught.cols() / visits;
  vector<Type> phi = invlogit(phi_beta), p = invlogit(p_beta);
  Type loglik = 0;
  if (visits == 1) {
    vector<Type> f = exp(other_beta), unmarked(sessions), never(sessions);
    Type size = 1, total = 0;
    unmarked(0) = 1;
    for (int t = 0; t < sessions - 1; t++) {
      unmarked(t + 1) = unmarked(t) * (1 - p(0)) * phi(t) + size * f(t);
      size *= phi(t) + f(t);
    }
    total = unmarked.sum();
    never(sessions - 1) = 1;
    for (int t = sessions - 2; t >= 0; t--) never(t) = 1 - phi(t) + phi(t) * (1 - p(0)) * never(t + 1);
    for (int i = 0; i < freq.size(); i++) {
      Type chance = unmarked(first(i)) / total * never(last(i));
      for (int t = first(i); t < last(i); t++) chance *= phi(t) * (caught(i, t + 1) ? p(0) : 1 - p(0));
      loglik += freq(i) * log(chance);
    }
    return -loglik;
  }

  Type stays = 1 - invlogit(other_beta(0));
  vector<Type> missed(sessions), unseen(sessions), never(sessions);
  for (int t = 0; t < sessions; t++) {
    missed(t) = pow(1 - p(t), Type(visits));
    unseen(t) = 1 - stays * (1 - missed(t));
  }
  never(sessions - 1) = 1;
  for (int t = sessions - 2; t >= 0; t--) never(t) = 1 - phi(t) + phi(t) * unseen(t + 1) * never(t + 1);
  for (int i = 0; i < freq.size(); i++) {
    int from = first(i) / visits, to = last(i) / visits;
    Type chance = never(to) / (1 - missed(from));
    for (int t = from; t <= to; t++) {
      int captures = caught.row(i).segment(t * visits, visits).sum();
      if (t > from) chance *= phi(t - 1) * (captures ? stays : unseen(t));
      for (int v = 0; v < visits && captures; v++) chance *= caught(i, t * visits + v) ? p(t) : 1 - p(t);
    }
    loglik += freq(i) * log(chance);
  }
  return -loglik;
}
