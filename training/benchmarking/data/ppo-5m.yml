# The settings of "PPO" at 5,000,000 steps in the published scores, in the format of RL Baselines3
# Zoo. They were tuned on Default alone.
default: &usual
  policy: MlpPolicy
  policy_kwargs: "dict(log_std_init=-1, activation_fn=nn.SiLU)"
  # The most whole rollouts that fit in the budget, as in ppo.yml.
  n_timesteps: 4971008
  n_envs: 64
  vec_env_wrapper:
    - training.benchmarking.batch.in_place_of:
        group: 16
  normalize: true
  n_steps: 511
  batch_size: 2044
  n_epochs: 3
  gamma: 1.0
  gae_lambda: 0.985
  clip_range: 0.4
  ent_coef: 0.01
  learning_rate: lin_3e-3

# Among five buyers the price lies close to the value, so the noise starts as small as in ppo.yml.
corp_env/Bench-Thick-v0:
  <<: *usual
  policy_kwargs: "dict(log_std_init=-2.5, activation_fn=nn.SiLU)"
