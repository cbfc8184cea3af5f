# An adaptive filter for the data of mixtures.yaml.
version: 1
output: runs/adaptive-mixtures
model:
  class_path: torch_cmcd.learn.AdaptiveModule
  init_args:
    learn_matrices: false
data:
  class_path: torch_cmcd.learn.GeneratedData
  init_args:
    families: [mixtures, harmonics]
    noises: [white, pink, coloured, jammer]
    snr_db: [-4, 6]
    length: 64
    train_pairs: 16384
    held_out_pairs: 512
trainer:
  max_epochs: 5
  log_every_n_steps: 16
