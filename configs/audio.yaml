# A filter for the sounds in a folder of clean recordings. Add --data.noise_folder=FOLDER for recorded noise.
#   torch-cmcd train --config audio --data.folder=FOLDER
version: 1
output: runs/audio
model:
  class_path: torch_cmcd.learn.FilterModule
  init_args:
    learn_matrices: false
data:
  class_path: torch_cmcd.learn.AudioData
  init_args:
    folder: clean
    sample_rate: 16000
    snr_db: [0, 10]
    length: 128
trainer:
  max_epochs: 4
