# The paper's first example, on its own grid. For paper_2 or paper_3, set length to 500 and spacing to 0.02.
version: 1
output: runs/paper
model:
  class_path: torch_cmcd.learn.FilterModule
  init_args:
    spacing: 0.03333333333333333
    start_pairs: 64
    learning_rate: 0.003
data:
  class_path: torch_cmcd.learn.GeneratedData
  init_args:
    families: [paper_1]
    snr_db: [-4, 6]
    length: 300
    train_pairs: 128
    held_out_pairs: 32
    batch_size: 8
trainer:
  max_epochs: 2
