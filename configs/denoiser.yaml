# Fine-tunes the blind denoiser on a folder of clean recordings. Add --data.noise_folder=FOLDER for recorded noise.
#   torch-cmcd train --config denoiser --data.folder=FOLDER
version: 1
output: runs/denoiser
model:
  class_path: torch_cmcd.learn.DenoiserModule
  init_args:
    # The first stage decides what is signal, so it has most to learn. The steps are "long" and "short".
    parts: [masking]
    optimiser: muon
    learning_rate: 0.0015
data:
  class_path: torch_cmcd.learn.AudioData
  init_args:
    folder: clean
    sample_rate: 16000
    snr_db: [-5, 15]
    length: 24576
    train_pairs: 1200
    held_out_pairs: 48
    batch_size: 6
trainer:
  max_epochs: 4
  gradient_clip_val: 1.0
