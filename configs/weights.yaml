# The blind denoiser's shipped weights: the first stage, from nothing. docs/training.md gives the two runs that follow.
#   torch-cmcd train --config weights --data.corpus=FOLDER
version: 1
output: runs/masking
model:
  class_path: torch_cmcd.learn.DenoiserModule
  init_args:
    start: random
    parts: [masking]
    optimiser: muon
    learning_rate: 0.0045
data:
  class_path: torch_cmcd.learn.SceneData
  init_args:
    corpus: null
    lengths: [32, 128, 256, 320, 512, 1024, 2048, 4096, 6144, 8192, 8192, 8192, 8192, 12288, 12288, 12288, 16384, 16384, 24576, 32768]
    batch_samples: 98304
    most_rows: 24
    train_batches: 1000
    held_out_batches: 24
trainer:
  max_epochs: 27
  precision: bf16-mixed
  gradient_clip_val: 1.0
  log_every_n_steps: 10
