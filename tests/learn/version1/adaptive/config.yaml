seed_everything: 0
trainer:
  logger: false
  max_epochs: 1
  log_every_n_steps: 16
  enable_progress_bar: false
model:
  class_path: torch_cmcd.learn.AdaptiveModule
  init_args:
    spacing: null
    learn_matrices: false
    tie: null
    loss: wigner
    start_pairs: 32
    learning_rate: 0.025
data:
  class_path: torch_cmcd.learn.GeneratedData
  init_args:
    families:
    - linear_fm
    - nonlinear_fm
    - pulses
    noises:
    - white
    snr_db: 0.0
    length: 16
    channel: null
    real: false
    train_pairs: 32
    held_out_pairs: 16
    batch_size: 16
    seed: 0
    workers: 0
version: 1
output: run
