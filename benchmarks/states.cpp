// A scaled forward pass over distinct histories: S and p by state, and psi by both states.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_IMATRIX(seen);  // 0 for a miss, and otherwise the state.
  DATA_IVECTOR(first);
  DATA_VECTOR(freq);
  DATA_UPDATE(freq);
  PARAMETER_VECTOR(S_beta);
  PARAMETER_VECTOR(p_beta);
  PARAMETER_VECTOR(psi_beta);

  int states = S_beta.size(), next = 0;
  vector<Type> S = invlogit(S_beta), p = invlogit(p_beta), dies = 1 - S, missed = 1 - p;
  matrix<Type> step(states, states);
  for (int i = 0; i < states; i++) {
    for (int j = 0; j < states; j++) step(i, j) = i == j ? Type(1) : exp(psi_beta(next++));
    step.row(i) *= S(i) / step.row(i).sum();
  }
  parallel_accumulator<Type> loss(this);
  vector<Type> alpha(states), moved(states);
  for (int bird = 0; bird < freq.size(); bird++) {
    alpha.setZero();
    alpha(seen(bird, first(bird)) - 1) = 1;
    Type dead = 0, loglik = 0;
    for (int t = first(bird) + 1; t < seen.cols(); t++) {
      int state = seen(bird, t) - 1;
      moved.setZero();
      for (int j = 0; j < states; j++) {
        if (state >= 0 && j != state) continue;
        for (int i = 0; i < states; i++) moved(j) += alpha(i) * step(i, j);
        moved(j) *= state < 0 ? missed(j) : p(j);
      }
      dead = state < 0 ? dead + (alpha * dies).sum() : Type(0);
      Type scale = moved.sum() + dead;
      alpha = moved / scale;
      dead /= scale;
      loglik += log(scale);
    }
    loss -= freq(bird) * loglik;
  }
  return loss;
}
