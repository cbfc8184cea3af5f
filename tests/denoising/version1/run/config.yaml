seed_everything: 0
trainer:
  logger: false
  max_epochs: 1
  enable_progress_bar: false
model:
  class_path: torch_cmcd.learn.DenoiserModule
  init_args:
    learning_rate: 1.0e-12
data:
  class_path: torch_cmcd.learn.GeneratedData
  init_args:
    families: linear_fm
    noises: white
    snr_db: 0.0
    length: 64
    channel: null
    real: false
    train_pairs: 2
    held_out_pairs: 2
    batch_size: 2
    seed: 0
version: 1
output: run
