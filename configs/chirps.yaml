# A filter for linear and curved chirps in white noise.
version: 1
output: runs/chirps
model:
  class_path: torch_cmcd.learn.FilterModule
  init_args:
    learn_matrices: true
    loss: wigner
data:
  class_path: torch_cmcd.learn.GeneratedData
  init_args:
    families: [linear_fm, nonlinear_fm, pulses]
    noises: [white]
    snr_db: 0
    length: 64
    train_pairs: 1024
trainer:
  max_epochs: 4
