# Several crossing chirps in coloured noise or under a jammer, at a range of SNRs, with the loss on the signal.
version: 1
output: runs/mixtures
model:
  class_path: torch_cmcd.learn.FilterModule
  init_args:
    loss: signal
data:
  class_path: torch_cmcd.learn.GeneratedData
  init_args:
    families: [mixtures, harmonics]
    noises: [white, pink, coloured, jammer]
    snr_db: [-4, 6]
    length: 64
trainer:
  max_epochs: 4
