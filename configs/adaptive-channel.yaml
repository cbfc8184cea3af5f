# An adaptive filter for the data of channel.yaml. M1 = M2 learns the channel's inverse.
version: 1
output: runs/adaptive-channel
model:
  class_path: torch_cmcd.learn.AdaptiveModule
  init_args:
    learn_matrices: [left]
    tie: {right: left}
    learning_rate: 0.012
data:
  class_path: torch_cmcd.learn.GeneratedData
  init_args:
    families: [gaussian_chirps]
    channel: [[1.0, 0.6], [-0.4, 0.76]]
    snr_db: 0
    length: 64
    train_pairs: 16384
    held_out_pairs: 512
trainer:
  max_epochs: 9
  log_every_n_steps: 16
