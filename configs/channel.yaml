# Short chirps that pass through a dispersive channel before the noise. M1 = M2 learns the channel's inverse.
version: 1
output: runs/channel
model:
  class_path: torch_cmcd.learn.FilterModule
  init_args:
    learn_matrices: [left]
    tie: {right: left}
data:
  class_path: torch_cmcd.learn.GeneratedData
  init_args:
    families: [gaussian_chirps]
    channel: [[1.0, 0.6], [-0.4, 0.76]]
    snr_db: 0
    length: 64
trainer:
  max_epochs: 3
