# The settings of "PPO" at 200,000 steps in the published scores, in the format of RL Baselines3 Zoo.
# docs/benchmark.md has the command that runs them.
default: &usual
  policy: MlpPolicy
  policy_kwargs: "dict(log_std_init=-1.5, activation_fn=nn.ReLU)"
  # The most whole rollouts that fit in the budget. PPO would finish a rollout that it has begun,
  # and so pass the budget and take the falling learning rate below zero.
  n_timesteps: 196224
  n_envs: 32
  vec_env_wrapper:
    - training.benchmarking.batch.in_place_of:
        group: 4
  normalize: true
  n_steps: 511
  batch_size: 511
  n_epochs: 4
  gamma: 1.0
  gae_lambda: 0.985
  clip_range: 0.4
  ent_coef: 0.0
  learning_rate: lin_2e-3

corp_env/Bench-Short-v0: &brief
  <<: *usual
  policy_kwargs: "dict(log_std_init=-1, activation_fn=nn.ReLU)"
  n_timesteps: 193536
  n_envs: 128
  n_steps: 63
  batch_size: 1008
corp_env/Bench-Exact-v0: *brief
corp_env/Bench-Impatient-v0: *brief

corp_env/Bench-Thick-v0:
  <<: *usual
  policy_kwargs: "dict(log_std_init=-2.5, activation_fn=nn.ReLU)"
