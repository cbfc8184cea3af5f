# An adaptive filter for the data of chirps.yaml.
version: 1
output: runs/adaptive-chirps
model:
  class_path: torch_cmcd.learn.AdaptiveModule
  init_args:
    learn_matrices: false
data:
  class_path: torch_cmcd.learn.GeneratedData
  init_args:
    families: [linear_fm, nonlinear_fm, pulses]
    noises: [white]
    snr_db: 0
    length: 64
    train_pairs: 16384
    held_out_pairs: 512
trainer:
  max_epochs: 5
  log_every_n_steps: 16
