seed_everything: 0
trainer:
  max_epochs: 1
  enable_progress_bar: false
model:
  class_path: torch_cmcd.learn.FilterModule
  init_args:
    spacing: null
    learn_matrices: true
    tie:
      right: left
    loss: wigner
    start_pairs: 16
    learning_rate: 0.01
data:
  class_path: torch_cmcd.learn.GeneratedData
  init_args:
    families:
    - gaussian_chirps
    noises: white
    snr_db: 0.0
    length: 8
    channel:
    - - 1.0
      - 0.6
    - - -0.4
      - 0.76
    real: false
    train_pairs: 16
    held_out_pairs: 4
    batch_size: 8
    seed: 0
version: 1
output: run
