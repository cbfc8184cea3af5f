# Fine-tunes the blind denoiser on a folder of clean recordings. Add --data.noise_folder=FOLDER for recorded noise.
#   torch-cmcd train --config denoiser --data.folder=FOLDER
version: 1
output: runs/denoiser
model:
  class_path: torch_cmcd.learn.DenoiserModule
data:
  class_path: torch_cmcd.learn.AudioData
  init_args:
    folder: clean
    sample_rate: 16000
    snr_db: [-5, 15]
    length: 4096
    train_pairs: 128
    held_out_pairs: 32
    batch_size: 4
trainer:
  max_epochs: 4
  gradient_clip_val: 1.0
